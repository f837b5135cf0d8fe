package store

import (
	"errors"
	"net/http"
	"slices"
	"testing"

	"rbhorst/cache/internal/byterange"
	"rbhorst/cache/internal/rules"
)

// A transfer that was given up can still write while the next one begins.
func TestOneSignersBytesNeverPassForAnothers(t *testing.T) {
	s := open(t, t.TempDir())
	defer s.Close()
	data, whole := noise(3000), byterange.Span{End: 3000}
	first, second := &Signature{Signer: Signer{1}}, &Signature{Signer: Signer{2}}
	for _, differs := range []bool{false, true} {
		entry := &rules.Entry{Status: http.StatusOK, Length: whole.End}
		o, err := s.Put(IDOf("signed"), entry, func(*rules.Entry) bool { return false })
		must(t, err)
		must(t, o.WriteSigned(data[:1000], 0, second))
		late := slices.Clone(data[1000:2000])
		want, wantErr := []Signer{second.Signer}, error(nil)
		if differs {
			late[999]++
			want, wantErr = append(want, first.Signer), errContested
		}
		must(t, o.WriteSigned(late, 1000, first))
		if err := o.WriteSigned(data[1000:], 1000, second); !errors.Is(err, wantErr) || !slices.Equal(o.Signers(whole), want) {
			t.Errorf("differs: %t; error %v, signers %x", differs, err, o.Signers(whole))
		}
		o.Release()
	}
}
