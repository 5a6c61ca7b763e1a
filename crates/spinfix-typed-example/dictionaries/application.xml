<!-- The application half of a FIXT pair. Its HopGrp differs from the transport dictionary's. -->
<fix type="FIX" major="5" minor="0">
  <header/>
  <messages>
    <message name="News" msgtype="B" msgcat="app">
      <field name="Headline" required="Y"/>
      <component name="HopGrp" required="N"/>
    </message>
  </messages>
  <trailer/>
  <components>
    <component name="HopGrp">
      <group name="NoLinesOfText" required="N">
        <field name="Text" required="N"/>
      </group>
    </component>
  </components>
  <fields>
    <field number="33" name="NoLinesOfText" type="NUMINGROUP"/>
    <field number="58" name="Text" type="STRING"/>
    <field number="148" name="Headline" type="STRING"/>
  </fields>
</fix>
