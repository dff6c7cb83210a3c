package cluster

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// routineErrors start the errors that Raft logs, many times a second, whenever a
// peer is away or has been elected. The node reports each of those once.
var routineErrors = []string{
	"failed to heartbeat", "failed to appendEntries", "failed to make", "failed to decode incoming",
	"failed to flush", "failed to install snapshot", "failed to send snapshot", "failed to accept", "peer has newer term",
}

func raftLogger(log *slog.Logger) hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(raftSink{log})
	return logger
}

type raftSink struct{ log *slog.Logger }

func (s raftSink) Accept(_ string, from hclog.Level, message string, args ...any) {
	level := slog.LevelDebug
	routine := slices.ContainsFunc(routineErrors, func(start string) bool { return strings.HasPrefix(message, start) })
	needsSnapshot := slices.Contains(args, any(raft.ErrLogNotFound))
	if from >= hclog.Error && !routine && !needsSnapshot && !slices.Contains(args, any(raft.ErrNothingNewToSnapshot)) {
		level = slog.LevelWarn
	}
	if !s.log.Enabled(context.Background(), level) {
		return
	}
	for i, arg := range args {
		if state, ok := arg.(*raft.Raft); ok {
			args[i] = state.String()
		}
	}
	s.log.Log(context.Background(), level, "raft: "+message, args...)
}
