package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func readFrom(source io.Reader, options Options) (data []string, err error) {
	if options.Format == "" {
		options.Format = Auto
	}
	for reader := NewReader(source, options); ; {
		record, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return data, nil
		} else if err != nil {
			return data, err
		}
		if data = append(data, string(record.Data)); options.Whole {
			data[len(data)-1] += fmt.Sprintf("|%s|%s|%s", record.Meta, record.Tag, record.Node)
		}
	}
}

// read gives the file whole and a byte at a time, and the records must not depend on that.
func read(t testing.TB, file string, options Options) ([]string, error) {
	t.Helper()
	data, err := readFrom(strings.NewReader(file), options)
	if again, other := readFrom(iotest.OneByteReader(strings.NewReader(file)), options); !slices.Equal(data, again) || (err == nil) != (other == nil) {
		t.Fatalf("whole it gives %.200q, %v, and in pieces %.200q, %v", data, err, again, other)
	}
	return data, err
}

func encode(e encoding.Encoding, text string) string {
	encoded, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return encoded
}

func pack(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text) // to memory
	w.Close()
	return packed.String()
}

func indent(text string) string {
	var out bytes.Buffer
	if err := json.Indent(&out, []byte(text), "", "\t"); err != nil {
		panic(err)
	}
	return out.String()
}

var utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)

func TestEveryFormOfAFileGivesTheSameRecords(t *testing.T) {
	want := []string{`{"name":"Zoë 👩‍🎨 �","price":12.50,"tags":["a]","\"}\\"]}`, `{"z":1E400,"a":"\u00e9 <b>"}`, `{}`}
	lines, array := strings.Join(want, "\n")+"\n", "["+strings.Join(want, ",")+"]"
	layouts := map[string]string{
		"lines": lines, "no final newline": strings.TrimSpace(lines), "blank lines": "\n \t\n" + strings.ReplaceAll(lines, "\n", " \n\n"),
		"array": array, "pretty array": indent(array) + "\n", "array with a last comma": array[:len(array)-1] + ",\n]",
		"pretty objects": indent(want[0]) + "\n" + indent(want[1]) + indent(want[2]), "one line": strings.Join(want, " "),
		"commas": strings.Join(want, ",\n"), "joined files": strings.Join(want, "\n\uFEFF"),
		"text sequence": "\x1e" + strings.Join(want, "\n\x1e"), "DOS end": lines + "\x1a",
	}
	packer, _ := zstd.NewWriter(nil)
	savings := map[string]func(string) string{
		"plain": func(s string) string { return s }, "mark": func(s string) string { return "\uFEFF" + s },
		"CRLF": strings.NewReplacer("\n", "\r\n").Replace, "CR": strings.NewReplacer("\n", "\r").Replace,
		"gzip": pack, "gzip in parts": func(s string) string { return pack(s[:9]) + pack(s[9:]) },
		"gzipped UTF-16": func(s string) string { return pack(encode(utf16LE, s)) },
		"zstd":           func(s string) string { return string(packer.EncodeAll([]byte(s), nil)) },
	}
	for i, e := range []encoding.Encoding{
		utf16LE, unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	} {
		savings[fmt.Sprint(i, e)] = func(s string) string { return encode(e, s) }
	}
	for layout, text := range layouts {
		for saving, save := range savings {
			if got, err := read(t, save(text), Options{}); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s, %s: got %q, %v", layout, saving, got, err)
			}
		}
	}
}

func TestFilesAreCutAsTheirOptionsSay(t *testing.T) {
	long := `"` + strings.Repeat("x", 300_000) + `"`
	for _, c := range []struct {
		file    string
		options Options
		want    []string
	}{
		{"", Options{}, nil},
		{"\uFEFF [ ]\n", Options{}, nil},
		{"1\n\"two\"\nnull\n-3.0", Options{}, []string{`1`, `"two"`, `null`, `-3.0`}},
		{"[1, [2], null]", Options{}, []string{`1`, `[2]`, `null`}},
		{"[1, 2]\n[3]\n", Options{}, []string{`[1,2]`, `[3]`}},
		{"[1, 2]\n", Options{Format: Lines}, []string{`[1,2]`}},
		{"[{}][]\n[2]", Options{Format: Array}, []string{`{}`, `2`}},
		{long + "\n" + long, Options{}, []string{long, long}},
		{"\x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\x4b\x95\x0b\xbb\x00\x00\x01\x48\x00\x00\x10\x30\x00\x20\x00\x30\xcc\x0c\x7a\x82\x71\x77\x24\x53\x85\x09\x04\xb9\x50\xbb\xb0", Options{}, []string{`1`, `2`}}, // bzip2
		{"\uFEFFa,\"b\" <\r\n\r\n  c\t\rd", Options{Format: Text}, []string{`"a,\"b\" <"`, `"  c\t"`, `"d"`}},
		{encode(utf16LE, "é\r\n"), Options{Format: Text, Encoding: "gbk"}, []string{`"é"`}},
		{encode(charmap.Windows1252, `"Zoë €"`), Options{Encoding: "CP1252"}, []string{`"Zoë €"`}},
		{encode(japanese.ShiftJIS, `"表"`), Options{Encoding: "cp932"}, []string{`"表"`}},
		{
			`{"$seq":1,"$ts":2,"$topic":"t","$node":"n","$tag":"a\n","$origin":{},"data":{"b": 1.0},"meta":{"m":1}}` + "\n" + `{"data":null,"meta":null,"$tag":"x","tag":"y"}`,
			Options{Whole: true}, []string{"{\"b\":1.0}|{\"m\":1}|a\n|n", "null||y|"},
		},
		{`[{"data":1}] [{"data":2}]`, Options{Whole: true}, []string{"1|||", "2|||"}},
	} {
		if got, err := read(t, c.file, c.options); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%.100q: got %.100q, %v", c.file, got, err)
		}
	}
}

func TestWhatCannotBeReadIsNamedAndNotSent(t *testing.T) {
	packed := pack("1\n2\n345")
	for _, c := range []struct {
		file    string
		options Options
		sent    int
		want    string
	}{
		{"{}\r\n\r\n{\"é\":tru}\r\n{}", Options{}, 1, `line 3, column 9: unexpected '}' (expecting 'e')`},
		{"{}\r{\"a\":1\r{}\r{}", Options{}, 1, "line 3, column 1: unexpected '{' after object key:value pair, in the value that begins on line 2"},
		{"{}\n{\"a\":\"b\n{}", Options{}, 1, "line 2, column 8: the line ends within a string"},
		{"{}\n{\"a\":1}}\n", Options{}, 1, "line 2, column 8: more follows"},
		{"{}\n{\"a\":", Options{}, 1, "line 2, column 6: the file ends within a value"},
		{"[1,\n23", Options{}, 1, "line 2, column 3: the file ends before its array is closed"},
		{"[{},\n{}\n{}]", Options{}, 1, "line 3, column 1: a comma or"},
		{"[1,,2]", Options{}, 1, "column 4: unexpected ','"},
		{"[{}]\n[{}]", Options{}, 0, "--format array to send each array's elements, or --format jsonl"},
		{"[" + strings.Repeat(" ", lookahead) + "1][2]", Options{}, 1, "another array follows"},
		{"[{}]\n```", Options{}, 0, "Markdown"},
		{"{}", Options{Format: Array}, 0, "does not begin with a JSON array"},
		{"id,name\n1,Ann", Options{}, 0, "CSV"},
		{"1,Ann\n", Options{}, 0, "CSV"},
		{"1\t2\n", Options{}, 0, "CSV"},
		{`"id";"name"`, Options{}, 0, "CSV"},
		{"[2026-01-01 10:00] started\n", Options{}, 0, "--format text"},
		{"12 apples\n", Options{}, 0, "--format text"},
		{"// a, b\n{}", Options{}, 0, "no comments"},
		{`{"a":NaN}`, Options{}, 0, "write null"},
		{`{'a':1}`, Options{}, 0, "double quotes"},
		{`{“a”:1}`, Options{}, 0, "unexpected '“'"},
		{`{"a":1, }`, Options{}, 0, "remove the comma"},
		{"{}\n\"Zo\xeb\"", Options{}, 1, "line 2, column 4: the byte 0xEB is not UTF-8"},
		{"a\nZo\xeb", Options{Format: Text}, 1, "--encoding windows-1252"},
		{"\x14\x04\x30\x04\n\x00", Options{Format: Text}, 0, "see --encoding"}, // Cyrillic in UTF-16LE, with no mark
		{"{}\n\x00\x00\x00", Options{}, 1, "NUL"},
		{"\"\x81\"", Options{Encoding: "shift_jis"}, 0, "not valid shift_jis"},
		{encode(utf16LE, "1\n\"") + "\x00\xd8\"\x00", Options{}, 1, "line 2, column 2: the bytes here are not valid UTF-16LE"},
		{encode(utf16LE, "1\n2") + "3", Options{}, 1, "not valid UTF-16LE"},
		{"PK\x03\x04", Options{Format: Text}, 0, "ZIP"},
		{packed[:len(packed)-4], Options{}, 2, "line 3: the packed file is cut short"},
		{packed[:len(packed)-4], Options{Format: Text}, 2, "cut short"},
		{packed[:5], Options{}, 0, "cut short"},
		{packed[:len(packed)-1] + "\xff", Options{}, 2, "checksum"},
		{"{\"data\":1}\n{\"id\":1}", Options{Whole: true}, 1, `line 2: a whole record is an object with "data"`},
		{`{"data":1,"id":1}`, Options{Whole: true}, 0, `no field "id"`},
		{`{"data":1,"$tag":7}`, Options{Whole: true}, 0, "$tag must be a string"},
	} {
		if got, err := read(t, c.file, c.options); len(got) != c.sent || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %q and %v; want %d records and %q", c.file, got, err, c.sent, c.want)
		}
	}
	if CheckEncoding("klingon") == nil || CheckEncoding("Latin-1") != nil {
		t.Error("an encoding's name is misjudged")
	}
}

type endless string

func (e endless) Read(p []byte) (n int, err error) {
	for len(p)-n >= len(e) {
		n += copy(p[n:], e)
	}
	return n, nil
}

func TestMemoryFollowsTheRecordAndNotTheFile(t *testing.T) {
	record := `{"a":"` + strings.Repeat("x", 1000) + `"}`
	for format, source := range map[Format]io.Reader{
		Auto: endless(record + "\n"), Text: endless(record + "\n"), Array: io.MultiReader(strings.NewReader("["), endless(record+",")),
	} {
		reader := NewReader(source, Options{Format: format})
		for range 5000 {
			if _, err := reader.Next(); err != nil {
				t.Fatal(err)
			}
		}
		if len(reader.store) > 4*readBytes {
			t.Errorf("as %s it holds %d bytes", format, len(reader.store))
		}
	}
}

func TestAPipesRecordPassesBeforeTheNextIsWritten(t *testing.T) {
	for format, line := range map[Format]string{Auto: "1\n", Lines: "[1]\n", Text: "a\n"} {
		waited := false
		source := io.MultiReader(strings.NewReader(line), readerFunc(func() { waited = true }))
		if _, err := NewReader(source, Options{Format: format}).Next(); err != nil || waited {
			t.Errorf("as %s: %v, waited: %v", format, err, waited)
		}
	}
}

type readerFunc func()

func (f readerFunc) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

// FuzzRead sees that only valid JSON comes out, and that valid JSON goes through unchanged.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{`{"a":[1,"\"]"]}`, "[1,\r\n{}]", `"x"`, "a,b", "\xff\xfe1\x00", "[]x", `{"data":1}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		for _, format := range []Format{Auto, Lines, Array, Text} {
			got, _ := read(t, file, Options{Format: format})
			if slices.ContainsFunc(got, func(data string) bool { return !json.Valid([]byte(data)) || !utf8.ValidString(data) }) {
				t.Fatalf("as %s it gives %q", format, got)
			}
		}
		var compact bytes.Buffer
		if json.Compact(&compact, []byte(file)) != nil || !utf8.ValidString(file) {
			return
		}
		want := []string{compact.String(), compact.String()}
		for format, text := range map[Format]string{Lines: file + "\n" + file, Auto: "[" + file + "," + file + "]"} {
			if got, err := read(t, text, Options{Format: format}); err != nil || !slices.Equal(got, want) {
				t.Fatalf("%q gives %q, %v", text, got, err)
			}
		}
	})
}
