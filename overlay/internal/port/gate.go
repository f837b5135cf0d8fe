package port

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net"

	"github.com/quic-go/quic-go"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"rbhorst/overlay/internal/keys"
)

// taggedIDs makes QUIC connection IDs that the kernel can recognise: four random
// bytes, and four that follow from them and the secret.
//
// quic-go answers every handshake, if only to refuse it, and a wrapper around the
// socket would cost more than half of its speed. So a socket filter drops the
// handshakes of strangers first. It only hides the port; TLS guards it.
type taggedIDs struct{ before, factor, after uint32 }

func newTaggedIDs(secret keys.Secret) taggedIDs {
	k := secret.Derive("connection id", nil)
	return taggedIDs{binary.BigEndian.Uint32(k[:]), binary.BigEndian.Uint32(k[4:]) | 1, binary.BigEndian.Uint32(k[8:])}
}

func (taggedIDs) ConnectionIDLen() int { return 8 }

func (t taggedIDs) GenerateConnectionID() (quic.ConnectionID, error) {
	id := make([]byte, 4, t.ConnectionIDLen())
	_, _ = rand.Read(id) // it cannot fail
	return quic.ConnectionIDFromBytes(binary.BigEndian.AppendUint32(id, (binary.BigEndian.Uint32(id)^t.before)*t.factor^t.after)), nil
}

// filter passes short headers and sealed packets, which get no answer unless they
// are known, and long headers whose source connection ID is tagged.
func (t taggedIDs) filter() []bpf.Instruction {
	const (
		first    = 8         // after the UDP header
		idLength = first + 5 // of the destination ID, which the source ID and its length follow
		nonce    = idLength + 2
		tag      = nonce + 4
	)
	return []bpf.Instruction{
		bpf.LoadAbsolute{Off: first, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpBitsNotSet, Val: 0x80, SkipTrue: 11},
		bpf.LoadAbsolute{Off: idLength, Size: 1},
		bpf.TAX{},
		bpf.LoadIndirect{Off: nonce, Size: 4},
		bpf.ALUOpConstant{Op: bpf.ALUOpXor, Val: t.before},
		bpf.ALUOpConstant{Op: bpf.ALUOpMul, Val: t.factor},
		bpf.ALUOpConstant{Op: bpf.ALUOpXor, Val: t.after},
		bpf.StoreScratch{Src: bpf.RegA},
		bpf.LoadIndirect{Off: tag, Size: 4},
		bpf.LoadScratch{Dst: bpf.RegX},
		bpf.JumpIfX{Cond: bpf.JumpEqual, SkipTrue: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: 1<<32 - 1},
	}
}

func (t taggedIDs) dropOthers(socket *net.UDPConn) error {
	program, err := bpf.Assemble(t.filter())
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(program))
	for i, step := range program {
		code[i] = unix.SockFilter{Code: step.Op, Jt: step.Jt, Jf: step.Jf, K: step.K}
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var refusal error
	err = raw.Control(func(fd uintptr) {
		refusal = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]})
	})
	if err = errors.Join(err, refusal); err != nil {
		return fmt.Errorf("attach a socket filter: %w", err)
	}
	return nil
}
