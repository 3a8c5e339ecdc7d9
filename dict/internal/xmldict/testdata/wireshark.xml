<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE dictionary SYSTEM "dictionary.dtd" [
	<!-- <!ENTITY acme SYSTEM "old.xml"> -->
	<!ENTITY acme SYSTEM "vendors/acme.xml">
	<!ENTITY enterprise "32473">
]>
<dictionary>
	<base>
		<typedefn type-name="Serial" type-parent="UTF8String"/>
	</base>
	<application id="16777999" name="Acme Metering">
		<command name="Meter-Reading" code="8388999" vendor-id="Acme"/>
		<avp name="Meter-State" code="1001" vendor-id="Acme" mandatory="must" vendor-bit="must">
			<type type-name="Enumerated"/>
			<enum name="IDLE" code="0"/>
			<enum name="Café open" code="1"/>
			<enum name="OTHER" code="4294967295"/>
		</avp>
	</application>
	&acme;
	<vendor vendor-id="Acme" code="&enterprise;" name="Acme"/>
</dictionary>
