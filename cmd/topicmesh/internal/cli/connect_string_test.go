package cli

import (
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

func TestFlagsAndVariablesBecomeAConnectString(t *testing.T) {
	t.Setenv(settings.URLVariable, "")
	t.Setenv(settings.TokenVariable, "k;ey\n")
	for _, c := range []struct {
		flags      remote
		conf, want string
	}{
		{remote{}, "", "ws::addr=127.0.0.1:4000;token=k;;ey;"},
		{remote{url: "a, http://b/,[::1]:9", token: "t"}, "", "ws::addr=a:4000,b:80,[::1]:9;token=t;"},
		{remote{url: "https://a"}, "", "wss::addr=a:443;token=k;;ey;"},
		{remote{tlsRoots: "ca.pem"}, "wss::addr=a;token=own;;", "wss::addr=a;token=own;;;tls_roots=ca.pem;"},
	} {
		if got, err := c.flags.connectString(c.conf); got != c.want || err != nil {
			t.Errorf("%+v and %q give %q and %v, not %q", c.flags, c.conf, got, err, c.want)
		}
	}
	for url, want := range map[string]string{"http://a,https://b": "must all begin with", "http://a/base": "under a path"} {
		if _, err := (&remote{url: url}).connectString(""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", url, err)
		}
	}
}
