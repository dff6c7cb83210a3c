package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// invalid explains why the first n bytes of the window are not a JSON value.
func (r *Reader) invalid(n int) error {
	// A byte that fits nowhere marks the end, so that the fault is always at some byte.
	var syntax *json.SyntaxError
	if !errors.As(json.Unmarshal(append(bytes.Clone(r.buf[:n]), 0), new(json.RawMessage)), &syntax) {
		return r.faultAt(0, "this is not JSON")
	}
	at, problem := int(syntax.Offset)-1, syntax.Error()
	c, more := r.at(at)
	switch {
	case !more:
		problem = "the file ends within a value, so it may be cut short"
	case strings.HasSuffix(problem, "in string literal") && (c == '\n' || c == '\r'):
		problem = "the line ends within a string"
	case strings.HasPrefix(problem, "invalid character ") && !strings.Contains(problem, "exceeded"):
		// The parser quotes one byte, where a person sees a character.
		character, _ := utf8.DecodeRune(r.buf[at:])
		problem = fmt.Sprintf("unexpected %q%s", character, problem[strings.LastIndex(problem, "' ")+1:])
		if _, expected, found := strings.Cut(syntax.Error(), " (expecting"); found {
			problem = fmt.Sprintf("unexpected %q (expecting%s", character, expected)
		}
	}
	if r.after(r.buf[:at]).line > r.line {
		problem += fmt.Sprintf(", in the value that begins on line %d", r.line)
	}
	return r.syntaxFault(at, problem)
}

// syntaxFault is a fault at an offset, with its likely cause if one is known.
func (r *Reader) syntaxFault(at int, problem string) error {
	const seen = 512
	end := at // of its line, as far as that has come and is worth a look
	for end < min(len(r.buf), at+seen) && r.buf[end] != '\n' && r.buf[end] != '\r' {
		end++
	}
	if err := r.checkText(min(end, at+1)); err != nil {
		return err
	}
	if cause := r.likelyCause(string(r.buf[max(at-seen, 0):at]), string(r.buf[at:end])); cause != "" {
		problem += "; " + cause
	}
	return r.faultAt(at, "%s", problem)
}

func (r *Reader) likelyCause(before, rest string) string {
	starts := func(prefixes ...string) bool {
		for _, prefix := range prefixes {
			if strings.HasPrefix(rest, prefix) {
				return true
			}
		}
		return false
	}
	opening := r.count == 0 && r.arrays == 0 && r.buf[0] != '{'
	switch {
	case starts("```"):
		return "remove the Markdown code fence"
	case opening && r.buf[0] != '[' && !starts("//", "/*", "#") && strings.ContainsAny(before+rest, ",;\t"):
		return "if this is a CSV file or another table, convert it to JSON Lines first; --format text sends each line as a string"
	case starts("//", "/*", "#"):
		return "JSON has no comments"
	case opening:
		return "to send lines that are not JSON, give --format text"
	case starts("NaN", "Inf", "inf", "None", "undefined"):
		return "JSON has no such value, so write null"
	case starts("True", "False", "TRUE", "FALSE"):
		return "JSON writes true and false in lower case"
	case starts("'", "“", "”"):
		return "JSON puts names and strings in plain double quotes"
	case starts("}", "]") && strings.HasSuffix(strings.TrimSpace(before), ","):
		return "remove the comma after the last item"
	}
	return ""
}
