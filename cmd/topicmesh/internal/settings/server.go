package settings

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/api"
	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/gossip"
)

// LoadServer is Load for a node that is to serve. It also reads the files that
// settings name, and checks that the settings go together.
func (l *Loader) LoadServer() (Settings, error) {
	if _, err := l.Load(); err != nil {
		return Settings{}, err
	}
	for _, step := range []func() error{l.loadKeys, l.guardAddress, l.loadCertificate, l.loadOrigins, l.loadClusterSecret, l.checkCluster} {
		if err := step(); err != nil {
			return Settings{}, err
		}
	}
	return l.settings, nil
}

// secret returns a setting that may be given directly or in a file, and the name
// of the one that was used.
func (l *Loader) secret(name, direct, file string) (text, used string, err error) {
	fileName := name + "-file"
	if l.source(fileName) == fromDefault || l.source(name) > l.source(fileName) {
		return strings.TrimSpace(direct), name, nil
	}
	if l.source(name) == l.source(fileName) {
		return "", "", l.fault(fileName, "give either this or %s, not both", l.spelling(name))
	}
	data, err := os.ReadFile(file)
	if err != nil {
		return "", "", l.fault(fileName, "%w", err)
	}
	// A secret that failed to mount must not pass for a choice to have none.
	if text = strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff")); text == "" {
		return "", "", l.fault(fileName, "%s is empty", file)
	}
	return text, fileName, nil
}

func (l *Loader) loadKeys() error {
	list, used, err := l.secret("api-keys", l.keys, l.keysFile)
	if err != nil {
		return err
	}
	options := &l.settings.API
	if options.Keys, err = auth.Parse(list); err != nil {
		return l.fault(used, "%w", err)
	}
	if options.ProbeAuth && len(options.Keys) == 0 {
		return l.fault("probe-auth", "there are no keys to ask for; set %s", variable("api-keys"))
	}
	return nil
}

// guardAddress keeps a node without keys on loopback.
func (l *Loader) guardAddress() error {
	s := &l.settings
	address, err := net.ResolveTCPAddr("tcp", s.Address())
	switch {
	case err != nil:
		return l.fault("host", "%w", err)
	case len(s.API.Keys) > 0 || l.allowNoAuth:
		return nil
	case !address.IP.IsLoopback():
		return l.fault("host", "%s is beyond loopback and there are no API keys, so anyone who reaches it could read and delete everything; set %s, or %s=1",
			s.Host, variable("api-keys"), variable("allow-insecure-no-auth"))
	}
	s.Host = address.IP.String() // a name could resolve to something else next time
	return nil
}

func (l *Loader) loadCertificate() error {
	certFile, keyFile := l.settings.TLSCertFile, l.tlsKeyFile
	switch {
	case l.source("tls-cert") == fromDefault && l.source("tls-key") == fromDefault:
		return nil
	case certFile == "" || keyFile == "":
		return fmt.Errorf("%s and %s: name a file for each", l.spelling("tls-cert"), l.spelling("tls-key"))
	}
	certificate, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return fmt.Errorf("%s and %s: %w", l.spelling("tls-cert"), l.spelling("tls-key"), err)
	}
	l.settings.Certificate = &certificate
	return nil
}

func (l *Loader) loadOrigins() (err error) {
	if l.settings.API.Origins, err = api.ParseOrigins(l.origins); err != nil {
		return l.fault("cors-origins", "%w", err)
	}
	return nil
}

func (l *Loader) loadClusterSecret() error {
	secret, used, err := l.secret("cluster-secret", l.settings.Cluster.Secret, l.secretFile)
	if err != nil {
		return err
	}
	l.settings.Cluster.Secret = secret
	if l.source(used) != fromDefault {
		if err := cluster.CheckSecret(secret); err != nil {
			return l.fault(used, "%w", err)
		}
		return nil
	}
	for _, name := range []string{"join", "bootstrap-expect", "advertise", "cluster-port", "gossip-port"} {
		if l.source(name) != fromDefault {
			return l.fault(name, "a cluster needs --cluster-secret, the same on every node")
		}
	}
	return nil
}

func (l *Loader) checkCluster() error {
	c := &l.settings.Cluster
	if c.Name != "" {
		if err := catalog.CheckMemberName(c.Name); err != nil {
			return l.fault("name", "%w", err)
		}
	}
	if c.Secret == "" {
		return nil
	}
	if c.Advertise != "" {
		if _, port, err := gossip.SplitSeed(c.Advertise); err != nil || port != 0 {
			return l.fault("advertise", "%q is not a host; leave out any port", c.Advertise)
		}
	}
	for i := range c.Join {
		c.Join[i] = strings.TrimSpace(c.Join[i])
	}
	c.Join = slices.DeleteFunc(c.Join, func(seed string) bool { return seed == "" })
	for _, seed := range c.Join {
		if _, _, err := gossip.SplitSeed(seed); err != nil {
			return l.fault("join", "%w", err)
		}
	}
	switch port := l.settings.Port; {
	case c.ClusterPort == port:
		return l.fault("cluster-port", "%d is the API's port too", port)
	case c.GossipPort == port || c.GossipPort == c.ClusterPort:
		return l.fault("gossip-port", "%d is the API's port or the cluster port too", c.GossipPort)
	}
	return nil
}
