package keys

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
)

var errStranger = errors.New("the other router is not a member, or is banned")

// TLS returns the settings for both ends of a connection between members.
//
// A certificate is only a wrapper. Its key is the router's, which the handshake
// proves, and its key identifier is a MAC of that key under the secret. Names and
// dates are not looked at, so a router with no clock connects like any other.
func TLS(secret Secret, key ed25519.PrivateKey, admit func(ID) bool) (*tls.Config, error) {
	own := PublicOf(key)
	membership := secret.Derive("member", own[:])
	template := &x509.Certificate{SerialNumber: big.NewInt(1), SubjectKeyId: membership[:]}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		MinVersion:   tls.VersionTLS13,
		NextProtos:   []string{"h3"},
		// A hybrid key share would take a second packet and a router's time.
		CurvePreferences:       []tls.CurveID{tls.X25519},
		SessionTicketsDisabled: true,

		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true, // VerifyConnection takes the place of the web's rules
		VerifyConnection: func(state tls.ConnectionState) error {
			peer, ok := Peer(state)
			want := secret.Derive("member", peer[:])
			if !ok || !hmac.Equal(state.PeerCertificates[0].SubjectKeyId, want[:]) || !admit(IDOf(peer)) {
				return errStranger
			}
			return nil
		},
	}, nil
}

// Peer returns the key of a connection's other end.
func Peer(state tls.ConnectionState) (Public, bool) {
	if len(state.PeerCertificates) != 1 {
		return Public{}, false
	}
	key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	if !ok {
		return Public{}, false
	}
	return Public(key), true
}
