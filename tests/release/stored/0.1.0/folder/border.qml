<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer" symbollevels="1">
    <rules key="root">
      <rule key="rule0" symbol="0" label="Border" filter="&quot;kind&quot; = 'drawn'" />
      <rule key="rule1" symbol="1" label="Border column" filter="&quot;kind&quot; = 'column'" />
    </rules>
    <symbols>
      <symbol name="0" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="0">
          <Option type="Map">
            <Option name="line_color" type="QString" value="31,36,48,255" />
            <Option name="line_width" type="QString" value="0.4" />
            <Option name="line_style" type="QString" value="dot" />
            <Option name="capstyle" type="QString" value="flat" />
            <Option name="joinstyle" type="QString" value="round" />
          </Option>
        </layer>
      </symbol>
      <symbol name="1" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="1">
          <Option type="Map">
            <Option name="line_color" type="QString" value="31,36,48,255" />
            <Option name="line_width" type="QString" value="0.5" />
            <Option name="line_style" type="QString" value="dash" />
            <Option name="capstyle" type="QString" value="flat" />
            <Option name="joinstyle" type="QString" value="round" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
</qgis>
