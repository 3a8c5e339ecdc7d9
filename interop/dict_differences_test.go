package interop

// These list where the built-in dictionary differs from another stack's, and why.
// An entry is "NAME" for an AVP's name or absence there, "NAME:type", "NAME:M",
// "NAME=VALUE", "absent:CODE" or "member:NAME" for an AVP that we lack, a result's
// code, or "APPLICATION/COMMAND/NAME" for an AVP that only we require.

// Wireshark 4.0.
var unlikeWireshark = map[string]string{
	"Wireshark lacks explicit routing (RFC 6159)": `Explicit-Path Explicit-Path-Record Explicit-Proxy-Host
		Explicit-Proxy-Realm result:0/3501 result:0/4501`,
	"Wireshark lacks these AVPs of RFC 8506": `Subscription-Id-Extension Subscription-Id-E164 Subscription-Id-IMSI
		Subscription-Id-SIP-URI Subscription-Id-NAI Subscription-Id-Private Redirect-Server-Extension
		Redirect-Address-IPAddress Redirect-Address-URL Redirect-Address-SIP-URI QoS-Final-Unit-Indication`,
	"Wireshark adds 3GPP- to a name that another vendor has too": `SIP-Method Reporting-Reason SIP-Number-Auth-Items
		SIP-Authentication-Scheme SIP-Authenticate SIP-Authorization SIP-Auth-Data-Item SIP-Item-Number`,
	"Wireshark has an older name, or its own": `Acct-Multi-Session-Id Acct-Tunnel-Connection 3GPP-IPv6-DNS-Servers
		Wildcarded-Public-Identity Call-Barring-Info Tunnel-Medium-Type=13 ARAP-Zone-Access=1
		PCC-Rule-Status=2 Rule-Failure-Code=9 RAT-Type=1006`,
	"Wireshark calls an integer Enumerated in order to name its values": `Result-Code:type Session-Binding:type
		Experimental-Result-Code:type Inband-Security-Id:type Cause-Code:type MMTel-Service-Type:type Service-Mode:type
		Change-Condition:type Diagnostics:type Presence-Reporting-Area-Status:type NetLoc-Access-Support:type
		PCSCF-Restoration-Indication:type SIPTO-Local-Network-Permission:type Non-IP-Data-Delivery-Mechanism:type
		UDR-Flags:type`,
	"an address from RADIUS has no family before it, which Wireshark's IPAddress guesses from the length": `
		Framed-IP-Address:type Framed-IP-Netmask:type Login-IP-Host:type 3GPP-CG-Address:type 3GPP-SGSN-Address:type
		3GPP-GGSN-Address:type`,
	"Wireshark shows these octets as text, and go-diameter agrees with us": `Framed-IPX-Network:type 3GPP-NSAPI:type
		3GPP-Session-Stop-Indicator:type Codec-Data:type`,
	"the integer is unsigned, and go-diameter agrees with us":  `Authorization-Lifetime:type Number-Of-Participants:type`,
	"a QoSFilterRule is text, and has no type of its own here": `QoS-Filter-Rule:type`,
	"Wireshark has slips: Don't Care, one name for two values, and 3 for 4": `Redirect-Host-Usage=0 Termination-Cause=31
		ARAP-Zone-Access=3 ARAP-Zone-Access=4`,
	"Wireshark has values from outside the standard for this AVP": `Service-Type=0 Acct-Authentic=0 Framed-Protocol=255
		Framed-Protocol=256 Framed-Protocol=257 Framed-Protocol=258 Framed-Protocol=259 Framed-Protocol=260
		Framed-Protocol=261 Bearer-Usage=2 Event-Trigger=100 Event-Trigger=1000 Event-Trigger=1001 Event-Trigger=1002
		Event-Trigger=1003`,
	"Wireshark's list is from an earlier 3GPP release": `3GPP-PDP-Type=4 3GPP-PDP-Type=5 3GPP-PDP-Type=6
		Node-Functionality=18 Node-Functionality=19 Node-Functionality=20 Node-Functionality=21 Trigger-Type=76
		Reporting-Reason=9 Address-Type=7 Serving-Node-Type=6 Event-Trigger=49 Event-Trigger=50 Event-Trigger=51
		Event-Trigger=52 Event-Trigger=53 Event-Trigger=54 Event-Trigger=55 Event-Trigger=56 Event-Trigger=57
		Metering-Method=3 QoS-Class-Identifier=67 QoS-Class-Identifier=71 QoS-Class-Identifier=72 QoS-Class-Identifier=73
		QoS-Class-Identifier=74 QoS-Class-Identifier=75 QoS-Class-Identifier=76 QoS-Class-Identifier=79
		QoS-Class-Identifier=80 QoS-Class-Identifier=82 QoS-Class-Identifier=83 QoS-Class-Identifier=84
		QoS-Class-Identifier=85 Rule-Failure-Code=25 Rule-Failure-Code=26 Rule-Failure-Code=27 Rule-Failure-Code=28
		Session-Release-Cause=3 Session-Release-Cause=4 Usage-Monitoring-Level=2`,
	"Wireshark lacks these AVPs, which come from another source": `
		3GPP-OC-Rating-Group 3GPP-OC-Request-Type 3GPP-OC-Specific-Reduction 3GPP-Secondary-RAT-Usage
		3GPP-User-Location-Info-Time 5GMM-Cause 5GS-RAN-NAS-Release-Cause 5GSM-Cause ADC-Revalidation-Time
		API-Network-Service-Node AS-Number Application-Specific-Data CPDT-Information Call-Reference-Info
		Call-Reference-Number Callee-Information Coverage-Info Desired-Max-Latency Desired-Max-Loss Destination-SIP-URI
		Exposure-Function-API-Information FLUS-Identifier Failed-PCSCF GLI-Identifier HFC-Node-Identifier HSS-ID
		IMS-Emergency-Indicator Line-Type Location-Info MA-Information MA-Information-Action MBMS-Charged-Party
		Media-Component-Status NGAP-Cause NGAP-Group NGAP-Value NID NIDD-Submission OFR-Flags Origin-App-Layer-User-Id
		Originating-SIP-URI PC5-Radio-Technology PCSCF-FQDN PCSCF-IP-Address ProSe-App-Id
		ProSe-Direct-Communication-Reception-Data-Container ProSe-Direct-Communication-Transmission-Data-Container
		ProSe-Direct-Discovery-Model ProSe-Event-Type ProSe-Function-ID ProSe-Function-IP-Address
		ProSe-Function-PLMN-Identifier ProSe-Functionality ProSe-Group-IP-Multicast-Address ProSe-Information
		ProSe-Range-Class ProSe-Reason-For-Cancellation ProSe-Request-Timestamp ProSe-Role-Of-UE ProSe-Source-IP-Address
		ProSe-UE-ID ProSe-Validity-Timer Proximity-Alert-Indication Proximity-Alert-Timestamp
		Proximity-Cancellation-Timestamp QoS-Capability RTR-Flags Radio-Frequency Radio-Parameter-Set-Info
		Radio-Parameter-Set-Values Radio-Resources-Indicator Reference-Id Related-Trigger Requesting-EPUID SCEF-Address
		SMSMI-Correlation-ID SN-Request-Type Serving-Node-Identity Status-AS-Code TCP-Source-Port TLTRI
		Target-App-Layer-User-Id Time-First-Reception Time-First-Transmission Time-Window Transit-IOI-List
		Transmitter-Info WLAN-Link-Layer-Id Wireline-User-Location-Info`,
	"Wireshark lacks these values of later releases": `
		Abort-Cause=5 Cancellation-Type=5 Data-Reference=36 Location-Event=7 RAT-Type=1008 RAT-Type=1011 RAT-Type=1012
		RAT-Type=1013 RAT-Type=1014 RAT-Type=1021 RAT-Type=1022 RAT-Type=1023 RAT-Type=1024 RAT-Type=1031 RAT-Type=1032
		RAT-Type=1033 RAT-Type=1034 RAT-Type=2 RAT-Type=3 RAT-Type=4 RAT-Type=5 SM-Message-Type=3 SM-Message-Type=4
		Specific-Action=17 Specific-Action=18 Specific-Action=19 Specific-Action=20`,
	"Wireshark has a name of its own, where freeDiameter's table or the quoted specification has ours": `
		1xRTT-RCID IP-Realm-Default-Indication ISUP-Cause LCS-Supported-GAD-Shapes Local-GW-Inserted-Indication
		PPR-Address RAN-End-Time RAN-Start-Time Transcoder-Inserted-Indication`,
	"Wireshark has slips in these values' names": `
		PoC-Event-Type=1 PoC-Event-Type=3 SM-Delivery-Cause=0`,
	"TS 29.061 is unclear about the M bit of its RADIUS attributes, and without it any peer accepts them": `
		3GPP-Allocate-IP-Type:M 3GPP-CAMEL-Charging-Info:M 3GPP-CG-Address:M 3GPP-CG-IPv6-Address:M
		3GPP-Charging-Characteristics:M 3GPP-Charging-Id:M 3GPP-GGSN-Address:M 3GPP-GGSN-IPv6-Address:M
		3GPP-GGSN-MCC-MNC:M 3GPP-GPRS-Negotiated-QoS-Profile:M 3GPP-IMEISV:M 3GPP-IMSI-MCC-MNC:M 3GPP-IMSI:M
		3GPP-IPv6-DNS-Servers:M 3GPP-MS-TimeZone:M 3GPP-NSAPI:M 3GPP-Negotiated-DSCP:M 3GPP-PDP-Type:M
		3GPP-Packet-Filter:M 3GPP-RAT-Type:M 3GPP-SGSN-Address:M 3GPP-SGSN-IPv6-Address:M 3GPP-SGSN-MCC-MNC:M
		3GPP-Selection-Mode:M 3GPP-Session-Stop-Indicator:M 3GPP-TWAN-Identifier:M 3GPP-User-Location-Info:M`,
	"the M bit is as in freeDiameter's table of Release 15, or as released for Filter-Rule": `
		Absent-User-Diagnostic-SM:M Allocation-Retention-Priority:M Application-Service-Provider-Identity:M
		Associated-Identities:M Conditional-Policy-Information:M Default-Access:M Expiry-Time:M
		Extended-eNodeB-ID:M Feature-List-ID:M
		Feature-List:M Filter-Rule:M HESSID:M IP-SM-GW-SM-Delivery-Outcome:M Identity-Set:M Initial-CSeq-Sequence-Number:M
		LIA-Flags:M Local-Time-Zone-Indication:M MBMS-Data-Transfer-Start:M MBMS-Data-Transfer-Stop:M
		MME-Absent-User-Diagnostic-SM:M MME-SM-Delivery-Outcome:M MPS-Identifier:M MSC-Absent-User-Diagnostic-SM:M
		MSC-SM-Delivery-Outcome:M MWD-Status:M NBIFOM-Mode:M NBIFOM-Support:M Non-3GPP-IP-Access-APN:M
		Non-3GPP-IP-Access:M One-Time-Notification:M PDN-Connection-ID:M Pre-emption-Capability:M
		Pre-emption-Vulnerability:M Pre-paging-Supported:M Presence-Reporting-Area-Identifier:M
		Presence-Reporting-Area-Information:M Presence-Reporting-Area-Node:M Presence-Reporting-Area-Status:M
		Priority-Level:M Removal-Of-Access:M Repository-Data-ID:M Requested-Nodes:M Resource-Release-Notification:M
		Routing-Rule-Report:M SAR-Flags:M SGSN-Absent-User-Diagnostic-SM:M SGSN-SM-Delivery-Outcome:M SM-Delivery-Cause:M
		SM-Delivery-Failure-Cause:M SM-Delivery-Not-Intended:M SM-Delivery-Outcome:M SRR-Flags:M SSID:M
		Send-Data-Indication:M Sequence-Number:M Serving-Node-Indication:M Sponsor-Identity:M
		Sponsored-Connectivity-Data:M Supported-Applications:M Supported-Features:M TDA-Flags:M TFR-Flags:M UDR-Flags:M
		WebRTC-Authentication-Function-Name:M WebRTC-Web-Server-Function-Name:M Wildcarded-Public-Identity:M`,
	"the type is that of RFC 4072, or of freeDiameter's dictionary or table": `
		Application-Server-Id:type Area-Type:type Cell-Portion-ID:type Day-Of-Month-Mask:type Day-Of-Week-Mask:type
		EAP-Key-Name:type From-Address:type ISUP-Cause-Location:type Max-PLR-DL:type Max-PLR-UL:type
		Month-Of-Year-Mask:type Operation-Mode:type PDN-Connection-Continuity:type Presence-Reporting-Area-Node:type
		TWAG-UP-Address:type Termination-Cause-3GPP:type`,
	"these are members only on interfaces that we lack: Wx, Gq' and SIP": `
		member:Authentication-Information-SIM member:Authentication-Method member:Authorization-Information-SIM
		member:Media-Authorization-Context-Id member:Reservation-Class member:SIP-Item-Number member:Transport-Class`,
}

// freeDiameter 1.2.1.
var unlikeFreeDiameter = map[string]string{
	"TS 29.061 is unclear about the M bit of its RADIUS attributes, and without it any peer accepts them": `
		3GPP-CG-IPv6-Address:M 3GPP-Charging-Characteristics:M 3GPP-Charging-Id:M 3GPP-GGSN-IPv6-Address:M
		3GPP-GGSN-MCC-MNC:M 3GPP-GPRS-Negotiated-QoS-Profile:M 3GPP-IMEISV:M 3GPP-IMSI-MCC-MNC:M 3GPP-IMSI:M
		3GPP-IPv6-DNS-Servers:M 3GPP-MS-TimeZone:M 3GPP-NSAPI:M 3GPP-PDP-Type:M 3GPP-RAT-Type:M 3GPP-SGSN-IPv6-Address:M
		3GPP-SGSN-MCC-MNC:M 3GPP-Selection-Mode:M 3GPP-User-Location-Info:M`,
	"RFC 8506 and RFC 7155 leave the M bit to the sender, and Filter-Rule was released without it": `
		CC-Correlation-Id:M Filter-Rule:M QoS-Filter-Rule:M Service-Parameter-Info:M Service-Parameter-Type:M
		Service-Parameter-Value:M User-Equipment-Info-Type:M User-Equipment-Info-Value:M User-Equipment-Info:M`,
	"freeDiameter has since changed to what we have": `
		3GPP2-BSID:M 3GPP2-BSID:type ADC-Rule-Base-Name:M ADC-Rule-Definition:M ADC-Rule-Install:M ADC-Rule-Name:M
		ADC-Rule-Remove:M ADC-Rule-Report:M Application-Service-Type:type Application-Session-Id:type
		Measurement-Period-LTE Measurement-Period-UMTS SS-Status:type`,
	"the type is as released, and as in Wireshark": `
		3GPP-Charging-Id:type Access-Network-Information:type`,
	"freeDiameter has a derived type to name values or check text, or none for an enumeration": `
		Experimental-Result-Code:type ICMP-Code:type Inband-Security-Id:type Login-IP-Host:type Login-IPv6-Host:type
		Originating-Line-Info:type QoS-Filter-Rule:type Result-Code:type Session-Binding:type`,
	"freeDiameter has a name of its own, or a later one": `
		IP-Bit-Mask-Width MMTel-Service-Type Sh-User-Data`,
	"these are the IETF's, or 3GPP's only in RADIUS": `
		absent:104 absent:110 absent:111 absent:121 absent:28`,
	"these belong to interfaces that we lack: Gmb and MM10": `
		absent:1100 absent:1103 absent:1104 absent:1105 absent:1106 absent:1107 absent:1108 absent:1109 absent:1110
		absent:1111 absent:1112 absent:1113 absent:1114 absent:1115 absent:1116 absent:1117 absent:1118 absent:1119
		absent:902 absent:904 absent:905 absent:910 absent:911 absent:912 absent:913 absent:914 absent:915 absent:916
		absent:917 absent:918 absent:919 absent:920 absent:922`,
}

// go-diameter 4.6.
var unlikeGoDiameter = map[string]string{
	"the specification, as other stacks quote it, requires these": `
		Common-Messages/Disconnect-Peer/Disconnect-Cause Rx/Abort-Session/Abort-Cause S6a/Reset/Destination-Host
		SWx/Multimedia-Auth/SIP-Auth-Data-Item SWx/Multimedia-Auth/SIP-Number-Auth-Items
		SWx/Registration-Termination/Destination-Host`,
	"the M bit is as in freeDiameter's table of Release 15, or in Gx for AN-Trusted": `
		AN-Trusted:M Active-APN:M Application-Service-Provider-Identity:M Ext-PDP-Address:M Ext-PDP-Type:M IDR-Flags:M
		MDT-Configuration:M`,
	"the type is as in Wireshark": `
		Access-Network-Information:type Application-Service-Provider-Identity:type Content-Version:type Load-Value:type
		ToS-Traffic-Class:type Type-Number:type`,
	"go-diameter has a name of its own, or a later one": `
		Acct-Session-Id Application-Port-Identifier MMTel-Service-Type`,
	"go-diameter gives 3GPP's vendor id to these AVPs of ETSI and the IETF": `
		absent:458 absent:486 absent:493`,
}
