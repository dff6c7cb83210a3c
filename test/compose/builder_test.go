package compose

import (
	"archive/tar"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// Where the builder image has its parts.
const (
	imageGoroot  = "usr/local/go"
	imageModules = "modules"
	imageCache   = "cache"
	trustedRoots = "/etc/ssl/certs/ca-certificates.crt"
)

// importBuilder makes an image that stands in for golang's, so that the test pulls
// nothing: this machine's toolchain, its copies of the modules as a proxy folder,
// and its compiled packages, which spare the build a cold start.
func importBuilder(t *testing.T, name string) {
	modules, compiled := moduleFiles(t), compiledFiles(t)
	goroot := harness.Go(t, "env", "GOROOT")

	// What the build unpacks goes to volumes, which can be far faster than a layer.
	importer := exec.Command("docker", "import", "--change", "VOLUME /go /tmp",
		"--change", "ENV PATH=/"+imageGoroot+"/bin GOPATH=/go GOCACHE=/"+imageCache+" GOTOOLCHAIN=local",
		"--change", fmt.Sprintf("ENV GOFLAGS=%q", harness.Go(t, "env", "GOFLAGS")), "-", name)
	var messages strings.Builder
	importer.Stderr = &messages
	input, err := importer.StdinPipe()
	harness.Must(t, err)
	harness.Must(t, importer.Start())
	image := tar.NewWriter(input)
	err = errors.Join(
		image.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: "tmp/", Mode: 0o1777}),
		image.WriteHeader(&tar.Header{Name: trustedRoots[1:], Mode: 0o644}), // empty: the test speaks no HTTPS
		addFiles(image, imageGoroot, goroot, toolchainFiles(t, goroot)),
		addFiles(image, imageModules, downloads(t), modules),
		addFiles(image, imageCache, harness.Go(t, "env", "GOCACHE"), compiled),
		image.Close(), input.Close(), importer.Wait())
	if err != nil {
		t.Fatalf("import the builder image: %v\n%s", err, &messages)
	}
}

// addFiles puts files, which lie under from, in the image under to.
func addFiles(image *tar.Writer, to, from string, files []string) error {
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		header := &tar.Header{Name: path.Join(to, strings.TrimPrefix(file, from)), Mode: 0o755, Size: int64(len(data))}
		if err := image.WriteHeader(header); err != nil {
			return err
		}
		if _, err := image.Write(data); err != nil {
			return err
		}
	}
	return nil
}

// ofServer returns the distinct values of a template for the packages that the
// server is built from.
func ofServer(t *testing.T, template string, flags ...string) []string {
	list, err := harness.Tool(slices.Concat([]string{"env", "CGO_ENABLED=0", "go", "list", "-trimpath", "-deps", "-f", template},
		flags, []string{filepath.Join(harness.Root(t), "cmd", "topicmesh")})...)
	harness.Must(t, err)
	return slices.Compact(slices.Sorted(strings.FieldsSeq(list)))
}

// toolchainFiles leaves out what the build does not read.
func toolchainFiles(t *testing.T, goroot string) (files []string) {
	patterns := ofServer(t, "{{if .Standard}}src/{{.ImportPath}}/*{{end}}")
	for _, pattern := range append(patterns, "VERSION", "go.env", "bin/go", "lib/*/*", "src/go.*", "src/vendor/modules.txt", "src/runtime/cgo/*",
		"pkg/include/*", "pkg/tool/*/asm", "pkg/tool/*/compile", "pkg/tool/*/link") {
		found, err := filepath.Glob(filepath.Join(goroot, pattern))
		harness.Must(t, err)
		for _, file := range found {
			if info, err := os.Stat(file); err == nil && !info.IsDir() && !strings.HasSuffix(file, "_test.go") {
				files = append(files, file)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(files)))
}

// downloads is the part of the module cache that has the layout of a proxy.
func downloads(t *testing.T) string {
	return filepath.Join(harness.Go(t, "env", "GOMODCACHE"), "cache", "download")
}

// moduleFiles returns what the build asks a proxy for: the server's modules, and
// the go.mod file of any version that one names in turn.
func moduleFiles(t *testing.T) (files []string) {
	modules := ofServer(t, "{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}}{{end}}{{end}}")
	args := append([]string{"mod", "download", "-json"}, modules...)
	for list := json.NewDecoder(strings.NewReader(harness.Go(t, args...))); ; {
		var module struct{ Info, Zip string }
		if err := list.Decode(&module); errors.Is(err, io.EOF) {
			break
		} else {
			harness.Must(t, err)
		}
		files = append(files, module.Info, module.Zip)
	}
	harness.Must(t, filepath.WalkDir(downloads(t), func(file string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(file, ".mod") {
			files = append(files, file)
		}
		return err
	}))
	return files
}

// compiledFiles compiles the server's packages as the Dockerfile does, unless the
// build cache has them, and returns their entries there. An entry is found by the
// hash of its sources, so it cannot hide a file that the image's build lacks.
func compiledFiles(t *testing.T) (files []string) {
	files = ofServer(t, "{{.Export}}", "-export")
	outputs := map[string]bool{}
	for _, file := range files {
		outputs[strings.TrimSuffix(filepath.Base(file), "-d")] = true
	}
	// An action's file names its output. Were that to change, the build would only
	// be slower.
	actions, err := filepath.Glob(filepath.Join(harness.Go(t, "env", "GOCACHE"), "*", "*-a"))
	harness.Must(t, err)
	for _, file := range actions {
		var action, output string
		text, _ := os.ReadFile(file)
		if _, err := fmt.Sscanf(string(text), "v1 %s %s", &action, &output); err == nil && outputs[output] {
			files = append(files, file)
		}
	}
	return files
}
