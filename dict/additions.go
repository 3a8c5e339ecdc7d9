package dict

import (
	"slices"

	"github.com/diamwire/diamwire/avp"
)

// additions are what the built-in dictionary has and its first release had not.
// Users' files were written without them and must keep their meaning: JSON gives
// such an AVP in hex, and a dictionary may have its own idea of a code or a name.
// So each addition gives way to the first file that defines it.
type additions struct {
	avps                   map[avp.ID]bool
	avpNames, commandNames map[string]bool
}

func additionsOf(builtin *Dictionary) additions {
	a := additions{map[avp.ID]bool{}, map[string]bool{}, map[string]bool{}}
	codes := firstCodes()
	for id, def := range builtin.avps {
		if !slices.ContainsFunc(codes[id.Vendor], func(r [2]uint32) bool { return r[0] <= id.Code && id.Code <= r[1] }) {
			a.avps[id], a.avpNames[def.Name] = true, true
		}
	}
	applications := []uint32{0, 1, 3, 4, 16777216, 16777217, 16777236, 16777238, 16777251, 16777252, 16777265, 16777302}
	for name, command := range builtin.commandNames {
		if !slices.Contains(applications, command.Application.ID) {
			a.commandNames[name] = true
		}
	}
	return a
}

// givesWay reports whether key is an addition, which it then no longer is.
func givesWay[K comparable](added map[K]bool, key K) bool {
	was := added[key]
	delete(added, key)
	return was
}

// firstCodes returns the ranges of AVP codes in the first release, by vendor. They never change.
func firstCodes() map[uint32][][2]uint32 {
	return map[uint32][][2]uint32{
		0: {
			{1, 2}, {4, 16}, {18, 20}, {22, 25}, {27, 28}, {30, 39}, {41, 41}, {44, 46}, {50, 51}, {55, 55}, {60, 78},
			{81, 88}, {90, 91}, {94, 100}, {104, 104}, {110, 111}, {121, 121}, {124, 125}, {257, 274}, {276, 285},
			{287, 287}, {291, 299}, {301, 301}, {334, 334}, {348, 348}, {363, 366}, {400, 408}, {411, 461}, {480, 480},
			{483, 483}, {485, 486}, {493, 493}, {509, 509}, {620, 627}, {648, 669},
		},
		2011: {
			{35001, 35004},
		},
		10415: {
			{1, 18}, {20, 26}, {29, 29}, {318, 318}, {500, 505}, {507, 507}, {509, 513}, {515, 548}, {550, 562},
			{600, 626}, {628, 658}, {700, 719}, {823, 857}, {861, 874}, {876, 882}, {885, 886}, {888, 889}, {897, 899},
			{909, 909}, {1000, 1014}, {1016, 1016}, {1018, 1050}, {1056, 1063}, {1065, 1073}, {1075, 1082}, {1085, 1091},
			{1095, 1095}, {1098, 1099}, {1200, 1202}, {1208, 1208}, {1210, 1210}, {1212, 1212}, {1226, 1228},
			{1247, 1247}, {1249, 1251}, {1257, 1258}, {1263, 1276}, {1278, 1278}, {1280, 1281}, {1288, 1288},
			{1400, 1450}, {1452, 1454}, {1456, 1459}, {1462, 1505}, {1508, 1512}, {1518, 1518}, {1524, 1526},
			{1536, 1538}, {1600, 1622}, {1624, 1624}, {1633, 1638}, {1642, 1643}, {1645, 1645}, {1648, 1650},
			{1654, 1654}, {1663, 1670}, {1672, 1687}, {1691, 1692}, {1698, 1698}, {1704, 1706}, {2000, 2024},
			{2026, 2028}, {2030, 2048}, {2050, 2068}, {2301, 2303}, {2308, 2309}, {2317, 2321}, {2405, 2405},
			{2601, 2602}, {2606, 2606}, {2713, 2713}, {2802, 2802}, {2804, 2806}, {2809, 2812}, {2816, 2826},
			{2828, 2828}, {2836, 2837}, {2839, 2840}, {2845, 2846}, {2848, 2851}, {2901, 2906}, {3111, 3111},
			{3122, 3125}, {3142, 3144}, {3329, 3329}, {3401, 3404},
		},
		13019: {
			{302, 302}, {313, 313}, {458, 458},
		},
	}
}
