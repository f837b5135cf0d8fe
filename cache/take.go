package cache

import (
	"context"
	"errors"
	"io"
	"time"

	"rbhorst/cache/internal/proof"
	"rbhorst/cache/internal/store"
)

// gatherFor is about how long a fast neighbour's bytes are gathered for one write.
const gatherFor = 5 * time.Millisecond

var errSignerUnfit = errors.New("the block's signer does not count for this file")

// A taking is the transfer that keeps one claim. No byte of it is stored before
// it is verified.
type taking struct {
	*swarm
	claim *claim
	offer *Offer
	span  Span
	asker *Request
	needs Standing
}

func (t *taking) run(ctx context.Context) error {
	body, err := t.offer.Get(ctx, t.span)
	if err != nil {
		return err
	}
	defer body.Close()
	p, err := proof.Read(proof.Subject{Version: t.version, Block: t.claim.block}, body)
	if errors.Is(err, proof.ErrForged) {
		t.world.Ban(t.offer.Router, "it sent a block with a false signature")
	}
	if err != nil {
		return err
	}
	if t.world.Standing(p.Signer) < t.needs {
		return errSignerUnfit
	}

	buffer := t.object.Borrow()
	defer t.object.GiveBack(buffer)
	verifier := p.Verifier()
	if err := t.verifyStored(verifier, p.Signer, buffer[:]); err != nil {
		return err
	}
	signature := p.Signature // a copy, for the store not to keep the hashes alive
	err = t.receive(body, verifier.Clone(), &signature, buffer[:])
	if t.world.Standing(p.Signer) == Banned { // meanwhile, and what it signed was dropped too soon
		return errors.Join(errSignerUnfit, t.object.Retract(p.Signer))
	}
	if err == nil {
		t.cache.announce(t.object)
	}
	if t.claim.rest != t.span { // or a liar could escape by never finishing a block
		t.spotCheck(p.Signer, verifier)
	}
	return err
}

// verifyStored holds what the block has already against the signed hashes. Where
// that came from the origin, it is a spot check that costs nothing.
func (t *taking) verifyStored(verifier *proof.Verifier, signer Signer, buffer []byte) error {
	stored, retractions := &storedReader{object: t.object, offset: t.claim.block.Start}, t.object.Retractions()
	for stored.offset < t.span.Start {
		n, err := io.ReadFull(stored, buffer[:min(int64(len(buffer)), t.span.Start-stored.offset)])
		if err != nil {
			return err
		}
		if err := verifier.Verify(buffer[:n]); err != nil {
			// It may be our own disk that is wrong, or another signer.
			before := Span{Start: t.claim.block.Start, End: stored.offset}
			if t.object.Recheck(before) && t.object.Signers(before) == nil && t.object.Retractions() == retractions {
				t.convict(signer, contradicted)
			}
			return err
		}
	}
	return nil
}

func (t *taking) receive(body io.Reader, verifier *proof.Verifier, signature *store.Signature, buffer []byte) error {
	rest, began := t.span, time.Now()
	defer func() { t.object.Seal(rest.Start) }()
	for held := 0; rest.Len() > 0; {
		room := buffer[held:min(int64(len(buffer)), rest.Len())]
		gather := (rest.Start - t.span.Start) * int64(gatherFor) / int64(max(time.Since(began), gatherFor))
		n, err := io.ReadAtLeast(body, room, min(len(room), max(proof.Step, int(gather))-held))
		if err != nil {
			return err
		}
		held += n
		steps := buffer[:held]
		if int64(held) < rest.Len() {
			steps = buffer[:held-held%proof.Step]
		}
		if err := verifier.Verify(steps); err != nil {
			t.world.Ban(t.offer.Router, "it sent bytes that differ from their signed hashes")
			return err
		}
		if t.world.Standing(signature.Signer) == Banned {
			return errSignerUnfit
		}
		t.arrived(int64(len(steps)), t.offer.OwnLink)
		if err := t.object.WriteSigned(steps, rest.Start, store.Verified{Signature: signature, Hash: verifier.Hash()}); err != nil {
			return err
		}
		rest.Start += int64(len(steps))
		t.moved(t.claim, int64(len(steps)))
		held = copy(buffer, buffer[len(steps):held])
	}
	return nil
}
