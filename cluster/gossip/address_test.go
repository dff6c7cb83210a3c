package gossip

import "testing"

func TestASeedIsAHostWithAnOptionalPort(t *testing.T) {
	for text, want := range map[string]uint16{"node1": 0, "node1:7": 7, "127.0.0.1:7946": 7946, "::1": 0, "[::1]": 0, "[::1]:9": 9} {
		if _, port, err := SplitSeed(text); err != nil || port != want {
			t.Errorf("%s: port %d, %v", text, port, err)
		}
	}
	for _, text := range []string{"", ":7946", "node1:", "node1:0", "node1:65536", "http://node1:7946"} {
		if _, _, err := SplitSeed(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
	if addrs, err := resolveSeed(t.Context(), "[::1]", 7946); err != nil || addrs[0].String() != "[::1]:7946" {
		t.Errorf("%v, %v", addrs, err)
	}
}

func TestTheAdvertisedAddressIsOneThatPeersCanUse(t *testing.T) {
	for _, c := range []struct{ host, advertise, bind, public string }{
		{"127.0.0.1", "", "127.0.0.1", "127.0.0.1"},
		{"localhost", "", "127.0.0.1", "127.0.0.1"},
		{"0.0.0.0", "localhost", "0.0.0.0", "127.0.0.1"},
	} {
		bind, public, err := Addresses(t.Context(), c.host, c.advertise, nil)
		if err != nil || bind.String() != c.bind || public.String() != c.public {
			t.Errorf("%+v: %s, %s, %v", c, bind, public, err)
		}
	}
	if _, public, err := Addresses(t.Context(), "0.0.0.0", "", nil); err != nil || !public.IsValid() || public.IsUnspecified() {
		t.Errorf("worked out %s, %v", public, err)
	}
}
