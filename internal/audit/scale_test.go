package audit

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// filled returns a log of n events.
func filled(t testing.TB, n int) testLog {
	log, head := newLog(t), Head{}
	for head.Events < int64(n) {
		ids := make([]string, 1000)
		for i := range ids {
			ids[i] = fmt.Sprintf("%036d", head.Events+int64(i))
		}
		head = log.add(head, ids...)
	}
	return log
}

func TestVerifyAllocatesNothingForEachEvent(t *testing.T) {
	log := filled(t, 5000)
	assert.Less(t, testing.AllocsPerRun(1, func() {
		_, err := log.Verify(ownLimits)
		require.NoError(t, err)
	}), 500.0)
}

func BenchmarkVerify(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			log := filled(b, n)
			b.ReportAllocs()
			for b.Loop() {
				head, err := log.Verify(ownLimits)
				require.NoError(b, err)
				b.SetBytes(head.Offset)
			}
		})
	}
}

func BenchmarkAppend(b *testing.B) {
	log, head := newLog(b), Head{}
	for b.Loop() {
		head = log.add(head, fmt.Sprint(head.Events))
	}
}
