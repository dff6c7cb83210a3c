package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// parsedFlag is a flag that sets a field of a patch only if it is given.
type parsedFlag struct {
	kind string
	set  func(string) error
}

func (f parsedFlag) Type() string          { return f.kind }
func (f parsedFlag) String() string        { return "" }
func (f parsedFlag) Set(text string) error { return f.set(text) }

// optionalFlag leaves *target nil unless the flag is given.
func optionalFlag[T any](command *cobra.Command, target **T, name, kind, usage string, parse func(string) (T, error)) {
	command.Flags().Var(parsedFlag{kind, func(text string) error {
		value, err := parse(text)
		*target = &value
		return err
	}}, name, usage)
}

func switchFlag(command *cobra.Command, target **bool, name, usage string) {
	optionalFlag(command, target, name, "bool", usage, func(text string) (bool, error) {
		value, err := strconv.ParseBool(text)
		if err != nil {
			return false, errors.New("write true or false")
		}
		return value, nil
	})
	command.Flags().Lookup(name).NoOptDefVal = "true"
}

// wordFlag takes one of a few words, and completes them.
func wordFlag[T ~string](command *cobra.Command, target *T, name, usage string, words ...T) {
	texts := make([]string, len(words))
	for i, word := range words {
		texts[i] = string(word)
	}
	last := len(texts) - 1
	choices := strings.Join(texts[:last], ", ") + " or " + texts[last]
	command.Flags().Var(parsedFlag{"word", func(text string) error {
		if *target = T(text); !slices.Contains(texts, text) {
			return fmt.Errorf("write %s", choices)
		}
		return nil
	}}, name, choices+": "+usage)
	completeFlag(command, name, cobra.FixedCompletions(texts, cobra.ShellCompDirectiveNoFileComp))
}

func parseWhole(text string) (int64, error) {
	value, err := strconv.ParseInt(text, 10, 64)
	if err != nil || value < 0 {
		return 0, errors.New("write a whole number, such as 1000")
	}
	return value, nil
}

// parseSpan is time.ParseDuration with days.
func parseSpan(text string) (time.Duration, error) {
	const mostDays = 100_000 // short of an overflow
	d, err := time.ParseDuration(text)
	if count, inDays := strings.CutSuffix(text, "d"); inDays {
		var days float64
		if days, err = strconv.ParseFloat(count, 64); days >= 0 && days <= mostDays {
			d = time.Duration(days * float64(day))
		} else {
			d = -1
		}
	}
	if err != nil || d < 0 {
		return 0, errors.New("write a time with its unit, such as 500ms, 30s, 1h30m or 7d")
	}
	return d, nil
}
