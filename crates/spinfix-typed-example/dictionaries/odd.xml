<!-- Every irregularity that the generator must handle. It has no root type, msgcat or ResendRequest. -->
<fix major="4" minor="4">
  <header>
    <!-- Trimmed, and with fields and a group of the venue. -->
    <field name="MsgType" required="Y"/>
    <field name="SenderSubID" required="N"/>
    <field name="RecvWindow" required="N"/>
    <group name="NoRoutes" required="N">
      <field name="Route" required="N"/>
    </group>
  </header>
  <messages>
    <!-- Defined again below. -->
    <message name="Dropped" msgtype="NAMES">
      <field name="Text" required="Y"/>
    </message>
    <message name="Names" msgtype="NAMES">
      <field name="Type" required="N"/>
      <field name="Self" required="N"/>
      <field name="Yield" required="N"/>
      <field name="401k" required="N"/>
      <field name="FooBar" required="N"/>
      <field name="Foo_Bar" required="N"/>
      <field name="Header" required="N"/>
      <field name="Set" required="N"/>
      <field name="Clone" required="N"/>
      <field name="New" required="N"/>
      <field name="Len" required="N"/>
      <field name="Next" required="N"/>
      <field name="IsOpen" required="N"/>
      <field name="ToString" required="N"/>
      <field name="价格" required="N"/>
      <field name="[a] &lt;b&gt; `c`&#10;&#x202e;http://d" required="N"/>
      <field name="Twice" required="Y"/>
      <field name="OldName" required="N"/>
      <field name="Far" required="N"/>
    </message>
    <message name="Values" msgtype="U1">
      <field name="Closed" required="N"/>
      <field name="Result" required="N"/>
      <field name="Reason" required="N"/>
      <field name="Venue" required="N"/>
      <field name="Flavour" required="N"/>
      <field name="Padded" required="N"/>
      <field name="Wide" required="N"/>
      <field name="Flags" required="N"/>
      <field name="Tags" required="N"/>
      <field name="Phrases" required="N"/>
      <field name="Confirmed" required="N"/>
      <field name="Side" required="N"/>
    </message>
    <message name="Blobs" msgtype="U2">
      <field name="RawData" required="N"/>
      <field name="Blob" required="N"/>
      <field name="BlobLen" required="N"/>
      <field name="Size" required="N"/>
      <field name="Payload" required="N"/>
      <field name="EncodedText" required="N"/>
      <group name="NoFiles" required="N">
        <field name="FileLen" required="N"/>
        <field name="File" required="N"/>
        <field name="Text" required="N"/>
      </group>
    </message>
    <message name="Routed" msgtype="U3">
      <field name="SenderSubID" required="Y"/>
      <field name="RecvWindow" required="N"/>
      <field name="MsgSeqNum" required="Y"/>
      <field name="OnBehalfOfCompID" required="N"/>
      <field name="Text" required="N"/>
      <group name="NoRoutes" required="N">
        <field name="Route" required="N"/>
      </group>
    </message>
    <!-- Text, Memo and NoNotes appear both in groups and outside. NoSteps may contain the tag that starts a leg. -->
    <message name="Shared" msgtype="U4">
      <field name="Account" required="N"/>
      <group name="NoLegs" required="N">
        <field name="Leg" required="N"/>
        <field name="Qty" required="Y"/>
        <field name="SenderSubID" required="N"/>
        <field name="Text" required="N"/>
        <component name="Notes" required="N"/>
        <group name="NoSteps" required="N">
          <field name="Step" required="N"/>
          <field name="Leg" required="N"/>
          <field name="Memo" required="N"/>
        </group>
        <field name="Memo" required="N"/>
      </group>
      <component name="Notes" required="N"/>
      <field name="Text" required="N"/>
      <field name="Memo" required="N"/>
      <field name="Far" required="N"/>
    </message>
    <message name="Nested" msgtype="U5">
      <component name="Outer" required="Y"/>
      <component name="Optional" required="N"/>
      <group name="NoBoxes" required="N">
        <group name="NoItems" required="N">
          <field name="Item" required="N"/>
        </group>
        <field name="Qty" required="N"/>
      </group>
      <group name="NoNothings" required="N"/>
      <group name="NoTwins" required="N">
        <field name="Item2" required="N"/>
      </group>
      <field name="Account" required="Y"/>
    </message>
    <!-- Names that the generated code uses, and one name for two types. -->
    <message name="Option" msgtype="U6"/>
    <message name="Header" msgtype="U7"/>
    <message name="AnyMessage" msgtype="U8"/>
    <message name="NamesWriter" msgtype="U9"/>
    <message name="Values" msgtype="u1">
      <field name="Text" required="N"/>
    </message>
    <message name="3rd Party" msgtype="&quot;\{"/>
    <message name="Heartbeat" msgtype="0"/>
  </messages>
  <trailer/>
  <components>
    <component name="Notes">
      <group name="NoNotes" required="N">
        <field name="Note" required="N"/>
        <field name="Text" required="N"/>
      </group>
    </component>
    <component name="Outer">
      <component name="Inner" required="Y"/>
    </component>
    <component name="Inner">
      <field name="Leg" required="Y"/>
      <field name="Account" required="N"/>
    </component>
    <component name="Optional">
      <component name="Required" required="Y"/>
    </component>
    <component name="Required">
      <field name="Step" required="Y"/>
    </component>
  </components>
  <fields>
    <field number="1" name="Account" type="STRING"/>
    <field number="35" name="MsgType" type="STRING">
      <value enum="U1" description="VALUES"/>
    </field>
    <field number="34" name="MsgSeqNum" type="SEQNUM"/>
    <field number="50" name="SenderSubID" type="STRING"/>
    <field number="58" name="Text" type="STRING"/>
    <field number="115" name="OnBehalfOfCompID" type="STRING"/>
    <field number="25000" name="RecvWindow" type="INT"/>
    <field number="4294967295" name="Far" type="STRING"/>
    <!-- Names. -->
    <field number="5001" name="Type" type="STRING"/>
    <field number="5002" name="Self" type="STRING"/>
    <field number="5003" name="Yield" type="PERCENTAGE"/>
    <field number="5004" name="401k" type="BOOLEAN"/>
    <field number="5005" name="FooBar" type="INT"/>
    <field number="5006" name="Foo_Bar" type="INT"/>
    <field number="5007" name="Header" type="STRING"/>
    <field number="5008" name="Set" type="STRING"/>
    <field number="5009" name="Clone" type="STRING"/>
    <field number="5010" name="New" type="STRING"/>
    <field number="5011" name="Len" type="INT"/>
    <field number="5012" name="Next" type="STRING"/>
    <field number="5013" name="IsOpen" type="BOOLEAN"/>
    <field number="5014" name="ToString" type="STRING"/>
    <field number="5015" name="价格" type="PRICE"/>
    <field number="5016" name="[a] &lt;b&gt; `c`&#10;&#x202e;http://d" type="GIZMO"/>
    <field number="5017" name="Twice" type="INT"/>
    <field number="5018" name="Twice" type="STRING"/>
    <field number="5019" name="OldName" type="STRING"/>
    <field number="5019" name="NewName" type="INT"/>
    <!-- Values. -->
    <field number="5101" name="Closed" type="CHAR">
      <value enum="1" description="ONE"/>
      <value enum="1" description="AGAIN"/>
      <value enum="2" description="ONE"/>
      <value enum="3" description="SELF"/>
      <value enum="4" description="5_YR"/>
      <value enum="5"/>
      <value enum="'" description="QUOTE"/>
      <value enum="\" description="UNLISTED"/>
      <value enum="6" description="NONE"/>
    </field>
    <field number="5102" name="Result" type="INT">
      <value enum="-1" description="ERR"/>
      <value enum="0" description="OK"/>
    </field>
    <field number="5103" name="Reason" type="INT" allowOtherValues="true">
      <value enum="99" description="OTHER"/>
    </field>
    <field number="5104" name="Venue" type="STRING" allowOtherValues="true">
      <value enum="X" description="X"/>
      <value enum="é&quot;" description="ACCENT"/>
    </field>
    <field number="5105" name="Flavour" type="CHAR" allowOtherValues="true">
      <value enum="a"/>
      <value enum="A"/>
    </field>
    <field number="5106" name="Padded" type="INT">
      <value enum="01" description="ONE"/>
      <value enum="1" description="BARE"/>
    </field>
    <field number="5107" name="Wide" type="CHAR">
      <value enum="1" description="ONE"/>
      <value enum="10" description="TEN"/>
    </field>
    <field number="5108" name="Flags" type="MULTIPLESTRINGVALUE" allowOtherValues="true">
      <value enum="AA" description="FIRST"/>
      <value enum="B" description="SECOND"/>
    </field>
    <field number="5109" name="Tags" type="MULTIPLEVALUESTRING"/>
    <field number="5110" name="Phrases" type="MULTIPLEVALUESTRING">
      <value enum="A B" description="BOTH"/>
    </field>
    <field number="5111" name="Confirmed" type="BOOLEAN">
      <value enum="Y" description="YES"/>
      <value enum="N" description="NO"/>
    </field>
    <!-- A standard tag with a meaning of its own. -->
    <field number="54" name="Side" type="PRICE"/>
    <!-- Data fields: without a length field, with one found by name, and with one listed before it. 355 is not data here. -->
    <field number="96" name="RawData" type="DATA"/>
    <field number="5201" name="BlobLen" type="INT"/>
    <field number="5202" name="Blob" type="DATA"/>
    <field number="5203" name="Size" type="LENGTH"/>
    <field number="5204" name="Payload" type="DATA"/>
    <field number="355" name="EncodedText" type="INT"/>
    <field number="5205" name="FileLen" type="LENGTH"/>
    <field number="5206" name="File" type="DATA"/>
    <!-- Count fields of type INT, and one name for two of them. -->
    <field number="5300" name="NoFiles" type="INT"/>
    <field number="5301" name="NoRoutes" type="INT"/>
    <field number="5302" name="NoLegs" type="INT">
      <value enum="1" description="ONE"/>
      <value enum="2" description="TWO"/>
    </field>
    <field number="5303" name="NoNotes" type="INT"/>
    <field number="5304" name="NoSteps" type="INT"/>
    <field number="5305" name="NoBoxes" type="INT"/>
    <field number="5306" name="NoItems" type="INT"/>
    <field number="5307" name="NoNothings" type="INT"/>
    <field number="5308" name="NoTwins" type="INT"/>
    <field number="5309" name="NoTwins" type="INT"/>
    <field number="5401" name="Route" type="STRING"/>
    <field number="5402" name="Leg" type="STRING"/>
    <field number="5403" name="Qty" type="QTY"/>
    <field number="5404" name="Note" type="STRING"/>
    <field number="5405" name="Step" type="STRING"/>
    <field number="5406" name="Memo" type="STRING"/>
    <field number="5407" name="Item" type="STRING"/>
    <field number="5408" name="Item2" type="STRING"/>
  </fields>
</fix>
