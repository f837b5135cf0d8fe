package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/quic-go/quic-go"
	"golang.org/x/sync/errgroup"
)

const transferred = 96 * mib

// transfer compares the CPU time of two agents, from one's disk to the other's, with that of
// quic-go alone between the same routers.
func (c contest) transfer(ctx context.Context, s *street) error {
	if err := s.settle(0, 0); err != nil {
		return err
	}
	holder, taker := s.houses[0], s.houses[1]
	return c.run([]*rival{{name: "quic-go"}, {name: rbhorst}}, heat{"Transfer between neighbours, both ends", "MiB per CPU-second", "quic-go", func(r *rival, round int) (float64, error) {
		if r.name != rbhorst {
			before := cpuSeconds(os.Getpid())
			err := bareTransfer(ctx, holder, taker)
			return transferred / mib / (cpuSeconds(os.Getpid()) - before), err
		}
		path := fmt.Sprintf("/%d.mp4", round)
		if _, err := s.publish(ctx, path, transferred, mib, holder); err != nil {
			return 0, err
		}
		had, before := s.origin.Sent(), cpuSeconds(holder.agent.PID(), taker.agent.PID())
		_, err := taker.agent.Run(ctx, "fetch", "http://video.test"+path)
		spent := cpuSeconds(holder.agent.PID(), taker.agent.PID()) - before
		return float64(transferred-(s.origin.Sent()-had)) / mib / spent, err
	}})
}

func cpuSeconds(pids ...int) (seconds float64) {
	const ticks = 100 // a second, in /proc
	for _, pid := range pids {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)) // one that has ended has used none
		if fields := strings.Fields(string(text)); len(fields) > 14 {
			user, _ := strconv.ParseFloat(fields[13], 64)
			system, _ := strconv.ParseFloat(fields[14], 64)
			seconds += (user + system) / ticks
		}
	}
	return seconds
}

func bareTransfer(ctx context.Context, from, to *house) error {
	var sockets [2]*net.UDPConn
	for i, h := range []*house{from, to} {
		if err := h.Router.Do(func() (err error) {
			sockets[i], err = net.ListenUDP("udp", &net.UDPAddr{IP: h.Addr.AsSlice()})
			return err
		}); err != nil {
			return err
		}
		defer sockets[i].Close()
	}
	public, private, _ := ed25519.GenerateKey(nil) // the system's randomness does not fail
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		return err
	}
	secure := &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}, NextProtos: []string{"bench"}, InsecureSkipVerify: true}
	listener, err := quic.Listen(sockets[0], secure, nil)
	if err != nil {
		return err
	}
	defer listener.Close()
	var ends errgroup.Group
	ends.Go(func() error { return sendZeros(ctx, listener) })
	conn, err := quic.Dial(ctx, sockets[1], sockets[0].LocalAddr(), secure, nil)
	if err != nil {
		return err
	}
	stream, err := conn.AcceptUniStream(ctx)
	if err == nil {
		_, err = io.CopyBuffer(struct{ io.Writer }{io.Discard}, stream, make([]byte, 128<<10))
	}
	return errors.Join(err, conn.CloseWithError(0, ""), ends.Wait())
}

func sendZeros(ctx context.Context, listener *quic.Listener) error {
	conn, err := listener.Accept(ctx)
	if err != nil {
		return err
	}
	stream, err := conn.OpenUniStream()
	if err != nil {
		return err
	}
	zeros := make([]byte, 64<<10)
	for sent := 0; sent < transferred && err == nil; sent += len(zeros) {
		_, err = stream.Write(zeros)
	}
	return errors.Join(err, stream.Close())
}
