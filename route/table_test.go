package route

import "testing"

func TestTableFind(t *testing.T) {
	routes := []Route{
		0: {Realm: "a.example"},
		1: {Realm: "A.example", Application: 4},
		2: {Realm: "b.example", Application: 4},
		3: {Realm: "a.example", Application: 4},
		4: {Realm: "a.example"},
		5: {Realm: AnyRealm, Application: 5},
		6: {Realm: AnyRealm},
	}
	for _, c := range []struct {
		routes      int
		realm       string
		application uint32
		want        int
	}{
		{7, "a.example", 4, 1},
		{7, "A.EXAMPLE", 9, 0},
		{7, "a.example", 0, 0},
		{7, "a.example", 5, 0},
		{7, "b.example", 4, 2},
		{7, "b.example", 5, 5},
		{7, "b.example", 0, 6},
		{7, "sub.a.example", 4, 6},
		{7, string(make([]byte, 1000)), 4, 6},
		{6, "b.example", 9, -1},
		{0, "a.example", 4, -1},
	} {
		if got := NewTable(routes[:c.routes]).Find([]byte(c.realm), c.application); got != c.want {
			t.Errorf("%d routes, %.20q, application %d: route %d, want %d", c.routes, c.realm, c.application, got, c.want)
		}
	}
}
