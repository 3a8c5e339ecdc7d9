<?xml version="1.0" encoding="UTF-8"?>
<avp name="Meter-Serial" code="1002" vendor-id="Acme" mandatory="mustnot"><type type-name="Serial"/></avp>
<avp name="Meter-Address" code="1003" vendor-id="Acme"><type type-name="IPAddress"/></avp>
<avp name="Meter-Old-Address" code="8" vendor-id="Acme"><type type-name="IPAddress"/></avp>
<avp name="Meter-Report" code="1004" vendor-id="Acme" mandatory="must">
	<grouped><gavp name="Meter-State"/></grouped>
</avp>
