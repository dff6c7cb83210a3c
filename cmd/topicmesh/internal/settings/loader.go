package settings

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/topicmesh/topicmesh/transport/objstore"
)

const variablePrefix = "TOPICS_"

// The variables of client commands: the key to send, and the nodes to call.
const (
	TokenVariable = variablePrefix + "TOKEN"
	URLVariable   = variablePrefix + "URL"
)

// Loader reads the settings of one command.
type Loader struct {
	settings Settings
	flags    *pflag.FlagSet // those that the command offers

	keys, keysFile, secretFile, tlsKeyFile string
	archiveURL                             string
	origins                                []string
	allowNoAuth                            bool
}

// Offer adds the named settings to a command's flags, or all of them if none is
// named. The others keep their defaults, whatever the environment holds.
func Offer(command *pflag.FlagSet, names ...string) *Loader {
	l := &Loader{flags: pflag.NewFlagSet("", pflag.ContinueOnError)}
	all := pflag.NewFlagSet("", pflag.ContinueOnError)
	all.SortFlags, command.SortFlags = false, false
	l.define(all)
	all.VisitAll(func(f *pflag.Flag) {
		if len(names) == 0 || slices.Contains(names, f.Name) {
			l.flags.AddFlag(f)
			command.AddFlag(f)
		}
	})
	return l
}

func variable(name string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// source says where a setting came from. The greater wins.
type source int

const (
	fromDefault source = iota
	fromVariable
	fromFlag
)

func (l *Loader) source(name string) source {
	switch f := l.flags.Lookup(name); {
	case f == nil:
		return fromDefault
	case f.Changed:
		return fromFlag
	case os.Getenv(variable(name)) != "":
		return fromVariable
	}
	return fromDefault
}

// spelling names a setting the way the user gave it.
func (l *Loader) spelling(name string) string {
	if l.source(name) == fromVariable {
		return variable(name)
	}
	return "--" + name
}

func (l *Loader) fault(name, format string, args ...any) error {
	return fmt.Errorf("%s: %w", l.spelling(name), fmt.Errorf(format, args...))
}

// Load reads the variables, once the flags have been parsed, and checks each
// value by itself.
func (l *Loader) Load() (Settings, error) {
	var err error
	l.flags.VisitAll(func(f *pflag.Flag) {
		if err != nil || l.source(f.Name) != fromVariable {
			return
		}
		// The flags that hold secrets take any text, so none is quoted here.
		text := os.Getenv(variable(f.Name))
		if refusal := f.Value.Set(text); refusal != nil && f.Value.Type() == "bool" {
			err = l.fault(f.Name, "%q will not do: write true, false, 1 or 0", text)
		} else if refusal != nil {
			err = l.fault(f.Name, "%q will not do: %w", text, refusal)
		}
	})
	if err == nil && l.settings.DataDir == "" {
		err = l.fault("data-dir", "name a directory")
	}
	if err == nil {
		err = l.splitHost()
	}
	if err == nil && l.source("archive-url") != fromDefault {
		if l.settings.Archive, err = objstore.Open(l.archiveURL, os.Getenv); err != nil {
			err = l.fault("archive-url", "%w", err)
		}
	}
	return l.settings, err
}

// splitHost moves a port given with the host to where the port belongs.
func (l *Loader) splitHost() error {
	s := &l.settings
	if s.Host == "" {
		return l.fault("host", "name a host; 0.0.0.0 stands for all of this machine's addresses")
	}
	if ip, err := netip.ParseAddr(strings.Trim(s.Host, "[]")); err == nil {
		s.Host = ip.String()
		return nil
	}
	if !strings.Contains(s.Host, ":") {
		return nil
	}
	var port int
	host, digits, err := net.SplitHostPort(s.Host)
	if err != nil || count(&port, 0, 0, maxPort).Set(digits) != nil {
		return l.fault("host", "%q is not a host or a host:port", s.Host)
	}
	if l.source("host") == l.source("port") && port != s.Port {
		return l.fault("host", "it names port %d, and %s names %d", port, l.spelling("port"), s.Port)
	}
	if l.source("host") > l.source("port") {
		s.Port = port
	}
	if s.Host = host; host == "" {
		s.Host = "0.0.0.0"
	}
	return nil
}

// Strays returns the TOPICS_ variables that are set and mean nothing. Most are
// misspelt settings.
func (l *Loader) Strays() []string {
	known := []string{TokenVariable, URLVariable}
	l.flags.VisitAll(func(f *pflag.Flag) { known = append(known, variable(f.Name)) })
	var strays []string
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if strings.HasPrefix(name, variablePrefix) && value != "" && !slices.Contains(known, name) {
			strays = append(strays, name)
		}
	}
	return strays
}

// DefaultLogLevel changes the level that holds unless the user sets one. Call it
// before the flags are parsed.
func (l *Loader) DefaultLogLevel(level slog.Level) {
	l.settings.LogLevel, l.flags.Lookup("log-level").DefValue = level, level.String()
}
