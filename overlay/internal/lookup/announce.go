package lookup

import (
	"context"
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/anacrolix/dht/v2/krpc"
	"golang.org/x/time/rate"
)

const (
	keysPerPacket = 128
	// About what a query and its answer cost on the line, without any keys.
	exchangeBytes = 250
	walkBytes     = 700 // for each node that a walk returns
)

// Announce tells the nodes that are closest to each key that this router holds
// it. The keys must be sorted. It returns about how many bytes that took, and
// whether every key found a keeper.
//
// One walk serves all the keys of a region: those that share more leading bits
// with its target than the furthest node that it found does. Any node that is
// closer to one of them was found too. So 50,000 keys take some thousands of
// packets, where the usual walk for each would take two million.
func (n *Node) Announce(ctx context.Context, keys []Key, pace *rate.Limiter) (cost int, kept bool) {
	kept = true
	for len(keys) > 0 && ctx.Err() == nil {
		count := replicas
		if len(keys) > 1 {
			count *= 2
		}
		keepers, region := n.walk(ctx, keys[0], count, nil), keys
		if len(keepers) == count {
			region = regionOf(keys, keyOf(keepers[count-1].ID))
		}
		cost += len(keepers) * walkBytes
		if pace.WaitN(ctx, min(len(keepers), pace.Burst())) != nil {
			break
		}
		spent, ok := n.deposit(ctx, region, keepers, pace)
		cost, kept, keys = cost+spent, kept && ok, keys[len(region):]
	}
	return cost, kept && len(keys) == 0
}

func regionOf(keys []Key, furthest Key) []Key {
	shared := bits.LeadingZeros64(uint64(keys[0] ^ furthest))
	if end := slices.IndexFunc(keys[1:], func(k Key) bool { return bits.LeadingZeros64(uint64(k^keys[0])) <= shared }); end >= 0 {
		return keys[:end+1]
	}
	return keys
}

// deposit gives each keeper the keys that it is among the closest to.
func (n *Node) deposit(ctx context.Context, keys []Key, keepers []keeper, pace *rate.Limiter) (cost int, kept bool) {
	var sending sync.WaitGroup
	var spent, taken atomic.Int32
	for _, k := range keepers {
		sending.Go(func() {
			var batch []byte
			for i, key := range keys {
				if k.keeps(key, keepers) {
					batch = binary.BigEndian.AppendUint64(batch, uint64(key))
				}
				if len(batch) < keysPerPacket*keySize && (i < len(keys)-1 || len(batch) == 0) {
					continue
				}
				spent.Add(int32(exchangeBytes + len(batch)))
				if pace.Wait(ctx) != nil || n.ask(ctx, k.addr, announceTitles, krpc.MsgArgs{Token: k.token, Salt: batch}) == nil {
					return
				}
				batch = batch[:0]
			}
			taken.Add(1)
		})
	}
	sending.Wait()
	return int(spent.Load()), taken.Load() > 0 && len(keepers)-int(taken.Load()) < replicas
}

func (k keeper) keeps(key Key, keepers []keeper) bool {
	closer := 0
	for _, other := range keepers {
		if keyOf(other.ID)^key < keyOf(k.ID)^key {
			closer++
		}
	}
	return closer < replicas
}
