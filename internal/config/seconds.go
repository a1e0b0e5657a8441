package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	day = 24 * time.Hour
	// longestTime keeps sums of deadlines far from overflowing.
	longestTime = 3650 * day
)

var (
	errNotTime  = errors.New(`must be a number of seconds, or a time with a unit such as "90s", "4h" or "7d"`)
	errTooLong  = errors.New("must be at most 3650 days")
	errTooShort = errors.New("is shorter than a millisecond")
	errNegative = errors.New("cannot be negative")

	secondsPattern = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)
	})
)

// Seconds is a length of time, written in JSON as a number of seconds or as a
// string with a unit, such as "90s".
type Seconds time.Duration

// Duration converts s.
func (s Seconds) Duration() time.Duration { return time.Duration(s) }

// MarshalJSON writes a number of seconds, exact to the nanosecond.
func (s Seconds) MarshalJSON() ([]byte, error) {
	sign, size := "", s.Duration().Abs()
	if s < 0 {
		sign = "-"
	}
	text := fmt.Sprintf("%s%d.%09d", sign, size/time.Second, size%time.Second)
	return []byte(strings.TrimSuffix(strings.TrimRight(text, "0"), ".")), nil
}

// UnmarshalJSON reads either form. Ranges are left to the setting's own check.
func (s *Seconds) UnmarshalJSON(raw []byte) error {
	text := string(raw)
	if strings.HasPrefix(text, `"`) && json.Unmarshal(raw, &text) != nil {
		return errNotTime
	}
	d, err := parseTime(text)
	if err == nil {
		*s = Seconds(d)
	}
	return err
}

// ParseSeconds reads a number of seconds, or a time with units: "90", "0.5",
// "90s", "1h30m", "7d". It is zero, or from a millisecond to 3650 days.
func ParseSeconds(s string) (time.Duration, error) {
	d, err := parseTime(s)
	if err == nil {
		err = checkTime(d)
	}
	if err != nil {
		return 0, fmt.Errorf("the time %q %w", s, err)
	}
	return d, nil
}

func checkTime(d time.Duration) error {
	switch {
	case d < 0:
		return errNegative
	case d > longestTime:
		return errTooLong
	case d != 0 && d < time.Millisecond:
		return errTooShort
	}
	return nil
}

func parseTime(text string) (time.Duration, error) {
	text, negative := strings.CutPrefix(strings.TrimSpace(text), "-")
	d, err := parseUnsigned(text)
	if negative {
		d = -d
	}
	return d, err
}

func parseUnsigned(text string) (time.Duration, error) {
	if secondsPattern().MatchString(text) {
		return scale(text, time.Second)
	}
	var days time.Duration
	if count, rest, found := strings.Cut(text, "d"); found && secondsPattern().MatchString(count) {
		var err error
		if days, err = scale(count, day); err != nil || rest == "" {
			return days, err
		}
		text = rest
	}
	d, err := time.ParseDuration(text)
	switch {
	case err != nil || strings.ContainsAny(text, "+-"):
		return 0, errNotTime
	case d > math.MaxInt64-days:
		return 0, errTooLong
	case d == 0 && !isZero(text):
		return 0, errTooShort
	}
	return days + d, nil
}

// scale multiplies a decimal number by a unit.
func scale(number string, unit time.Duration) (time.Duration, error) {
	// ParseDuration is exact where a float64 would lose nanoseconds.
	if d, err := time.ParseDuration(number + "s"); err == nil && d > 0 && unit == time.Second {
		return d, nil
	}
	count, _ := strconv.ParseFloat(number, 64) // out of range gives +Inf
	switch nanoseconds := count * float64(unit); {
	case nanoseconds >= math.MaxInt64:
		return 0, errTooLong
	case nanoseconds < 1 && !isZero(number):
		return 0, errTooShort
	default:
		return time.Duration(math.Round(nanoseconds)), nil
	}
}

// isZero tells a written zero, which turns a watchdog off, from a time that
// only rounds to one.
func isZero(text string) bool {
	mantissa, _, _ := strings.Cut(strings.ToLower(text), "e")
	return !strings.ContainsAny(mantissa, "123456789")
}
