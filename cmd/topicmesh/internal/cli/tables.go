package cli

import (
	"encoding/json"
	"fmt"
	"iter"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/docker/go-units"
)

const day = 24 * time.Hour

// table is rows of cells, to be printed in columns.
type table [][]any

func (t *table) add(cells ...any) { *t = append(*t, cells) }

func (t table) print() error {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range t {
		cells := make([]string, len(row))
		for i, cell := range row {
			if cells[i] = strings.Join(strings.Fields(fmt.Sprint(cell)), " "); cells[i] == "" {
				cells[i] = "-"
			}
		}
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	_ = columns.Flush() // to memory
	_, err := os.Stdout.WriteString(text.String())
	return err
}

// show prints a result as JSON or as a table.
func (r *remote) show(result any, t table) error {
	if !r.json {
		return t.print()
	}
	return printJSON(result)
}

func printJSON(result any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

// tell prints a result as JSON or as a sentence.
func (r *remote) tell(result any, format string, args ...any) error {
	if r.json {
		return printJSON(result)
	}
	_, err := fmt.Printf(format+"\n", args...)
	return err
}

// showList prints a list as the API has it, or as a table under its header.
func showList[T any](r *remote, field string, list iter.Seq2[T, error], header []any, row func(T) []any) error {
	all, t := []T{}, table{header}
	for item, err := range list {
		if err != nil {
			return err
		}
		all, t = append(all, item), append(t, row(item))
	}
	if len(all) == 0 && !r.json {
		fmt.Fprintf(os.Stderr, "No %s found.\n", field)
		return nil
	}
	return r.show(map[string]any{field: all}, t)
}

func spellSize(bytes int64) string { return units.BytesSize(float64(bytes)) }

// spellSpan writes a duration as the flags take it, with no units that are zero.
func spellSpan(d time.Duration) string {
	if d >= day && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

func spellTime(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.Format(time.RFC3339)
}

// orOff is for the settings that 0 turns off.
func orOff[T int64 | time.Duration](value T, spelt any) any {
	if value == 0 {
		return "off"
	}
	return spelt
}

func plural[T int64 | uint64](n T, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
