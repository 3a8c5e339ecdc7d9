<?xml version="1.0" encoding="UTF-8"?>
<diameter>
	<application id="16777999" type="acct" name="Acme Metering">
		<vendor id="32473" name="Acme"/>
		<command code="8388999" short="MR" name="Meter-Reading">
			<request>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Meter-Report" required="true" min="2"/>
				<rule avp="AVP" required="false"/>
			</request>
			<answer>
				<rule avp="Result-Code" required="False" max="1"/>
			</answer>
		</command>
		<avp name="Meter-State" code="1001" must="V,M" vendor-id="32473">
			<data type="Enumerated">
				<item code="0" name="IDLE"/>
				<item code="1" name="Café open"/>
			</data>
		</avp>
		<avp name="Meter-Report" code="1004" must="V" must-not="M" vendor-id="32473">
			<data type="Grouped">
				<rule avp="Meter-State" required="true" max="1"/>
			</data>
		</avp>
	</application>
</diameter>
