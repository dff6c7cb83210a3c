package peer

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"time"
)

const (
	// Anyone who can connect sees the certificate and can test guesses of the
	// secret against it, so each guess is made to cost something.
	stretchRounds = 100_000
	stretchSalt   = "topicmesh cluster secret v1"
	keyBytes      = 32
	serverName    = "peer.topicmesh"
)

// Keys is all that is derived from a cluster's secret.
type Keys struct {
	// Gossip is the AES-256 key for discovery.
	Gossip []byte
	tls    *tls.Config
}

// DeriveKeys gives the same keys for the same secret on every node.
func DeriveKeys(secret string) (*Keys, error) {
	if secret == "" {
		return nil, errors.New("the cluster secret is empty")
	}
	root, err := pbkdf2.Key(sha256.New, secret, []byte(stretchSalt), stretchRounds, keyBytes)
	if err != nil {
		return nil, fmt.Errorf("stretch the cluster secret: %w", err)
	}
	gossip, gossipErr := hkdf.Expand(sha256.New, root, "gossip", keyBytes)
	seed, seedErr := hkdf.Expand(sha256.New, root, "tls", ed25519.SeedSize)
	if err := errors.Join(gossipErr, seedErr); err != nil {
		return nil, fmt.Errorf("derive keys from the cluster secret: %w", err)
	}
	config, err := mutualTLS(ed25519.NewKeyFromSeed(seed))
	if err != nil {
		return nil, fmt.Errorf("derive the cluster's certificate: %w", err)
	}
	return &Keys{Gossip: gossip, tls: config}, nil
}

// mutualTLS presents and trusts one self-signed certificate. It is valid at any
// date, so that a wrong clock cannot cut a node off.
func mutualTLS(key ed25519.PrivateKey) (*tls.Config, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: serverName},
		DNSNames:     []string{serverName},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:     x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		ExtKeyUsage:  []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		IsCA:         true, BasicConstraintsValid: true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(certificate)
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key, Leaf: certificate}},
		ServerName:                  serverName,
		RootCAs:                     trusted,
		ClientCAs:                   trusted,
		ClientAuth:                  tls.RequireAndVerifyClientCert,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}, nil
}
