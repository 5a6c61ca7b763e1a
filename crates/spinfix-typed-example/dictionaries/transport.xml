<!-- The session half of a FIXT pair. -->
<fix type="FIXT" major="1" minor="1">
  <header>
    <field name="BeginString" required="Y"/>
    <field name="BodyLength" required="Y"/>
    <field name="MsgType" required="Y"/>
    <field name="SenderCompID" required="Y"/>
    <field name="TargetCompID" required="Y"/>
    <field name="MsgSeqNum" required="Y"/>
    <field name="SendingTime" required="Y"/>
    <field name="ApplVerID" required="N"/>
    <component name="HopGrp" required="N"/>
  </header>
  <messages>
    <message name="Heartbeat" msgtype="0" msgcat="admin"/>
  </messages>
  <trailer>
    <field name="CheckSum" required="Y"/>
  </trailer>
  <components>
    <component name="HopGrp">
      <group name="NoHops" required="N">
        <field name="HopCompID" required="N"/>
        <field name="HopRefID" required="N"/>
      </group>
    </component>
  </components>
  <fields>
    <field number="8" name="BeginString" type="STRING"/>
    <field number="9" name="BodyLength" type="LENGTH"/>
    <field number="10" name="CheckSum" type="STRING"/>
    <field number="34" name="MsgSeqNum" type="SEQNUM"/>
    <field number="35" name="MsgType" type="STRING"/>
    <field number="49" name="SenderCompID" type="STRING"/>
    <field number="52" name="SendingTime" type="UTCTIMESTAMP"/>
    <field number="56" name="TargetCompID" type="STRING"/>
    <field number="627" name="NoHops" type="NUMINGROUP"/>
    <field number="628" name="HopCompID" type="STRING"/>
    <field number="630" name="HopRefID" type="SEQNUM"/>
    <field number="1128" name="ApplVerID" type="STRING">
      <value enum="9" description="FIX50SP2"/>
    </field>
  </fields>
</fix>
