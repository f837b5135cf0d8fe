package portmap

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/huin/goupnp"
	"github.com/huin/goupnp/httpu"
	"github.com/huin/goupnp/soap"
	"github.com/huin/goupnp/ssdp"
)

const (
	searchTime   = 1500 * time.Millisecond
	upnpPatience = 5 * time.Second
	maxReply     = 256 << 10

	// UPnP's error codes.
	portTaken     = 718
	onlyPermanent = 725
)

var errNoBox = errors.New("the gateway offers no UPnP port forwarding")

// A box is a gateway's service for forwarding ports.
type box struct {
	client  *soap.SOAPClient
	service string
}

func byUPnP(ctx context.Context, req Request) (Mapping, error) {
	b, err := findBox(ctx, req)
	if err != nil {
		return Mapping{}, err
	}
	var outside struct{ NewExternalIPAddress string }
	if err := b.client.PerformActionCtx(ctx, b.service, "GetExternalIPAddress", nil, &outside); err != nil {
		return Mapping{}, err
	}
	addr, err := netip.ParseAddr(outside.NewExternalIPAddress)
	if err != nil {
		return Mapping{}, err
	}

	port, lease := req.Local.Port(), Lease
	for range 4 {
		err = b.add(ctx, port, req.Local, lease)
		fault, _ := errors.AsType[*soap.SOAPFaultError](err)
		switch {
		case fault != nil && fault.Detail.UPnPError.Errorcode == portTaken:
			port++
		case fault != nil && fault.Detail.UPnPError.Errorcode == onlyPermanent:
			lease = 0
		default:
			return Mapping{netip.AddrPortFrom(addr, port), "UPnP", Lease, func(ctx context.Context) { b.remove(ctx, port) }}, err
		}
	}
	return Mapping{}, err
}

func (b box) add(ctx context.Context, external uint16, local netip.AddrPort, lease time.Duration) error {
	return b.client.PerformActionCtx(ctx, b.service, "AddPortMapping", &struct {
		NewRemoteHost, NewExternalPort, NewProtocol, NewInternalPort, NewInternalClient string
		NewEnabled, NewPortMappingDescription, NewLeaseDuration                         string
	}{
		"", strconv.Itoa(int(external)), "UDP", strconv.Itoa(int(local.Port())), local.Addr().String(),
		"1", "rbhorst", strconv.Itoa(int(lease / time.Second)),
	}, nil)
}

func (b box) remove(ctx context.Context, external uint16) {
	_ = b.client.PerformActionCtx(ctx, b.service, "DeletePortMapping",
		&struct{ NewRemoteHost, NewExternalPort, NewProtocol string }{"", strconv.Itoa(int(external)), "UDP"}, nil)
}

// findBox does what goupnp's own discovery does, but only on the router's side
// towards the gateway, and believes only the gateway.
func findBox(ctx context.Context, req Request) (box, error) {
	searcher, err := httpu.NewHTTPUClientAddr(req.Local.Addr().String())
	if err != nil {
		return box{}, err
	}
	defer searcher.Close()
	searching, cancel := context.WithTimeout(ctx, searchTime)
	defer cancel()
	answers, err := ssdp.RawSearch(searching, searcher, ssdp.UPNPRootDevice, 2) //nolint:bodyclose // they are datagrams
	if err != nil {
		return box{}, err
	}
	client := http.Client{Timeout: upnpPatience, Transport: gatewayOnly{req.Gateway}}
	for _, answer := range answers {
		if location, err := answer.Location(); err == nil {
			if b, err := describe(ctx, client, location); err == nil {
				return b, nil
			}
		}
	}
	return box{}, errNoBox
}

func describe(ctx context.Context, client http.Client, location *url.URL) (b box, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, location.String(), nil)
	if err != nil {
		return b, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return b, err
	}
	defer resp.Body.Close()
	var root goupnp.RootDevice
	if err := xml.NewDecoder(resp.Body).Decode(&root); err != nil {
		return b, err
	}
	if base, err := url.Parse(root.URLBaseStr); err == nil && base.Host != "" {
		location = base
	}
	root.SetURLBase(location)
	root.Device.VisitServices(func(s *goupnp.Service) {
		forwards := strings.Contains(s.ServiceType, ":WANIPConnection:") || strings.Contains(s.ServiceType, ":WANPPPConnection:")
		if forwards && s.ControlURL.Ok && b.client == nil {
			b = box{&soap.SOAPClient{EndpointURL: s.ControlURL.URL, HTTPClient: client}, s.ServiceType}
		}
	})
	if b.client == nil {
		return b, errNoBox
	}
	return b, nil
}

// gatewayOnly refuses every other host, and replies of no sensible size.
type gatewayOnly struct{ gateway netip.Addr }

func (g gatewayOnly) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Hostname() != g.gateway.String() {
		return nil, errNoBox
	}
	resp, err := (&http.Transport{DisableKeepAlives: true, DialContext: new(net.Dialer).DialContext}).RoundTrip(req)
	if err == nil {
		resp.Body = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(resp.Body, maxReply), resp.Body}
	}
	return resp, err
}
