package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// speaks checks that a client limited to one version of HTTP can write and read.
func speaks(t *testing.T, url string, config *tls.Config, major int) {
	t.Helper()
	c := harness.NewClient(t, url)
	transport := c.HTTP.Transport.(*http.Transport)
	transport.TLSClientConfig, transport.Protocols = config.Clone(), new(http.Protocols)
	transport.Protocols.SetHTTP1(major == 1)
	transport.Protocols.SetHTTP2(major == 2 && config != nil)
	transport.Protocols.SetUnencryptedHTTP2(major == 2 && config == nil)
	topic := fmt.Sprint("http", major)
	c.Write(topic, "", "one")
	c.AwaitData(topic, "one")
	response, err := c.HTTP.Get(url + "/v0/health")
	harness.Must(t, err)
	defer response.Body.Close()
	if response.ProtoMajor != major {
		t.Errorf("the node answered in %s, want HTTP/%d", response.Proto, major)
	}
}

func TestOnePortSpeaksBothVersionsOfHTTP(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	speaks(t, n.URL, nil, 1)
	speaks(t, n.URL, nil, 2)
}

func TestWithACertificateThePortSpeaksOnlyTLS(t *testing.T) {
	t.Parallel()
	certFile, keyFile, trust := selfSigned(t)
	n := harness.NewNode(t, "--tls-cert", certFile, "--tls-key", keyFile)
	cleartext := harness.NewClient(t, n.URL)
	n.URL, n.HTTP.Transport.(*http.Transport).TLSClientConfig = strings.Replace(n.URL, "http:", "https:", 1), trust
	n.Start()
	speaks(t, n.URL, trust, 1)
	speaks(t, n.URL, trust, 2)
	n.Do("GET /v0/cluster", "").Is(200, `{"nodes":[{"url":"`+n.URL+`"}]}`)
	if cleartext.Ready() == nil {
		t.Error("the node answers in cleartext too")
	}
	otherCert, _, _ := selfSigned(t)
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port), "--tls-cert", certFile).Exits(0)
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port), "--tls-cert", otherCert).Exits(1, "certificate")
}

func selfSigned(t *testing.T) (certFile, keyFile string, trust *tls.Config) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	harness.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	harness.Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	harness.Must(t, err)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	harness.Must(t, os.WriteFile(certFile, certPEM, 0o600))
	harness.Must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	trust = &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(certPEM)
	return certFile, keyFile, trust
}
