package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
)

// connectString says how a sender reaches the cluster: by conf, or else by the URLs. More
// pairs can be added to its end.
func (r *remote) connectString(conf string) (_ string, err error) {
	if conf == "" {
		if conf, err = r.hostsAsConf(); err != nil {
			return "", err
		}
	} else if trailing := len(conf) - len(strings.TrimRight(conf, ";")); trailing%2 == 0 {
		conf += ";"
	}
	token := r.key()
	if strings.Contains(conf, ";token=") || strings.Contains(conf, "::token=") {
		token = strings.TrimSpace(r.token) // the variable gives way, and the flag is an error
	}
	if token != "" {
		conf += confPair("token", token)
	}
	if r.tlsRoots != "" {
		conf += confPair("tls_roots", r.tlsRoots)
	}
	return conf, nil
}

// hostsAsConf goes by way of a client, so that the URLs mean what they do to the other commands.
func (r *remote) hostsAsConf() (string, error) {
	c, err := r.connect()
	if err != nil {
		return "", err
	}
	defer c.Close()
	var (
		scheme string
		hosts  []string
	)
	for _, text := range c.URLs() {
		u, err := url.Parse(text)
		switch {
		case err != nil:
			return "", err
		case u.Path != "":
			return "", fmt.Errorf("a sender cannot reach a node under a path, as in %s; give the node's own address", text)
		case scheme != "" && u.Scheme != scheme:
			return "", errors.New("the nodes' URLs must all begin with http://, or all with https://")
		}
		// A connect string would take a missing port for 4000.
		port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
		scheme, hosts = u.Scheme, append(hosts, net.JoinHostPort(u.Hostname(), port))
	}
	return strings.Replace(scheme, "http", "ws", 1) + "::" + confPair("addr", strings.Join(hosts, ",")), nil
}

func confPair(key, value string) string {
	return key + "=" + strings.ReplaceAll(value, ";", ";;") + ";"
}
