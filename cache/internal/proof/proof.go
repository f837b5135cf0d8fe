// Package proof is how a block travels between routers: first the signed hashes
// of its first 32 KiB, its first 64 KiB and so on, then its bytes.
//
// Hashes of prefixes cost one pass, like the block's own hash, which is the last
// of them. They let a viewer have each step as soon as it arrives, let a transfer
// begin in mid-block, and show at once if the bytes before that differ.
package proof

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash"
	"io"
	"slices"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/store"
)

// Step is how many bytes are verified at a time.
const Step = 32 << 10

// Why bytes are not taken.
var (
	ErrForged   = errors.New("the block's signature is not valid")
	ErrMismatch = errors.New("the bytes differ from their signed hashes")
)

// A Subject is what a proof is about: a block of one version of one file.
type Subject struct {
	Version [sha256.Size]byte // covers the URL too
	Block   byterange.Span
}

func (s Subject) hashBytes() int { return int((s.Block.Len()+Step-1)/Step) * sha256.Size }

// A Proof says who vouches for which bytes.
type Proof struct {
	store.Signature
	subject Subject
	hashes  []byte
}

// Of hashes a block. The proof is not signed yet.
func Of(subject Subject, block io.Reader, buffer []byte) (*Proof, error) {
	p, h := &Proof{subject: subject, hashes: make([]byte, 0, subject.hashBytes())}, sha256.New()
	for left := subject.Block.Len(); left > 0; {
		n, err := io.ReadFull(block, buffer[:min(left, int64(len(buffer)))])
		if err != nil {
			return nil, err
		}
		for step := range slices.Chunk(buffer[:n], Step) {
			h.Write(step)
			p.hashes = h.Sum(p.hashes)
		}
		left -= int64(n)
	}
	return p, nil
}

// Sum returns the hash of the whole block.
func (p *Proof) Sum() [sha256.Size]byte {
	return [sha256.Size]byte(p.hashes[len(p.hashes)-sha256.Size:])
}

func (p *Proof) message() []byte {
	message := append([]byte("rbhorst 1 block\x00"), p.subject.Version[:]...)
	return append(binary.BigEndian.AppendUint64(message, uint64(p.subject.Block.Start)), p.hashes...)
}

// Sign vouches that the block came from the origin.
func (p *Proof) Sign(key ed25519.PrivateKey) {
	p.Signer, p.Value = store.Signer(key[ed25519.SeedSize:]), [64]byte(ed25519.Sign(key, p.message()))
}

// Valid reports whether the signature is the signer's, for these hashes.
func (p *Proof) Valid() bool { return ed25519.Verify(p.Signer[:], p.message(), p.Value[:]) }

// Bytes returns the proof as it travels.
func (p *Proof) Bytes() []byte { return slices.Concat(p.Signer[:], p.Value[:], p.hashes) }

// Read reads a proof, and fails unless it is valid.
func Read(subject Subject, r io.Reader) (*Proof, error) {
	const head = ed25519.PublicKeySize + ed25519.SignatureSize
	raw := make([]byte, head+subject.hashBytes())
	if _, err := io.ReadFull(r, raw); err != nil {
		return nil, err
	}
	p := &Proof{subject: subject, hashes: raw[head:]}
	p.Signer, p.Value = store.Signer(raw), [64]byte(raw[ed25519.PublicKeySize:])
	if !p.Valid() {
		return nil, ErrForged
	}
	return p, nil
}

// A Verifier follows a block from its start.
type Verifier struct {
	hash   hash.Cloner
	hashes []byte // of the steps to come
}

// Verifier returns one for the proof's block.
func (p *Proof) Verifier() *Verifier {
	h, _ := sha256.New().(hash.Cloner) // as all of the standard library's are
	return &Verifier{h, p.hashes}
}

// Clone returns a Verifier that goes on from the same place by itself.
func (v *Verifier) Clone() *Verifier {
	h, _ := v.hash.Clone() // SHA-256 cannot fail to
	return &Verifier{h, v.hashes}
}

// Hash returns a copy of the hash of the block so far.
func (v *Verifier) Hash() hash.Hash { return v.Clone().hash }

// Verify takes the block's next bytes: whole steps, or all that are left.
func (v *Verifier) Verify(p []byte) error {
	var sum [sha256.Size]byte
	for step := range slices.Chunk(p, Step) {
		v.hash.Write(step)
		if len(v.hashes) == 0 || !slices.Equal(v.hash.Sum(sum[:0]), v.hashes[:sha256.Size]) {
			return ErrMismatch
		}
		v.hashes = v.hashes[sha256.Size:]
	}
	return nil
}
