package gossip

import (
	"strings"
	"sync"
	"time"
)

const warningInterval = time.Minute

// throttle lets each warning through once in a while, since whoever causes one
// usually retries several times a second.
type throttle struct {
	mu   sync.Mutex
	last map[string]time.Time
}

func (t *throttle) allow(message string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.last[message]) < warningInterval {
		return false
	}
	if t.last == nil {
		t.last = map[string]time.Time{}
	}
	t.last[message] = time.Now()
	return true
}

func (p *Pool) warn(message string, args ...any) {
	if p.warnings.allow(message) {
		p.options.Logger.Warn(message, args...)
	}
}

// logWriter takes memberlist's lines. It reports every lost packet of a restart
// as an error, so all but a wrong key are for debugging only.
type logWriter struct{ pool *Pool }

func (w logWriter) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	if lower := strings.ToLower(text); strings.Contains(lower, "decrypt") || strings.Contains(lower, "not encrypted") {
		w.pool.warn("gossip that cannot be decrypted; every node needs the same --cluster-secret", "detail", text)
	} else {
		w.pool.options.Logger.Debug(text)
	}
	return len(line), nil
}
