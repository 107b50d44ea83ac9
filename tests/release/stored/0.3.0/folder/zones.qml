<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer" symbollevels="1">
    <rules key="root">
      <rule key="rule0" symbol="0" label="Open: straight flight" filter="&quot;side&quot; = 'open'" checkstate="1" />
      <rule key="rule1" symbol="1" label="Urban: along streets" filter="&quot;side&quot; = 'urban'" checkstate="1" />
    </rules>
    <symbols>
      <symbol name="0" type="fill" alpha="1">
        <layer class="SimpleFill" enabled="1" pass="0">
          <Option type="Map">
            <Option name="color" type="QString" value="240,228,66,33" />
            <Option name="style" type="QString" value="solid" />
            <Option name="outline_style" type="QString" value="no" />
          </Option>
        </layer>
      </symbol>
      <symbol name="1" type="fill" alpha="1">
        <layer class="SimpleFill" enabled="1" pass="4">
          <Option type="Map">
            <Option name="color" type="QString" value="154,143,208,33" />
            <Option name="style" type="QString" value="solid" />
            <Option name="outline_style" type="QString" value="no" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
</qgis>
