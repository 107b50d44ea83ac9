<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer" symbollevels="1">
    <rules key="root">
      <rule key="rule0" symbol="0" label="Depot 1" filter="&quot;depot&quot; % 7 = 1" />
      <rule key="rule1" symbol="1" label="Depot 2" filter="&quot;depot&quot; % 7 = 2" />
      <rule key="rule2" symbol="2" label="Touches an obstacle" filter="&quot;conflict&quot;" />
    </rules>
    <symbols>
      <symbol name="0" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="0">
          <Option type="Map">
            <Option name="line_color" type="QString" value="11,98,164,255" />
            <Option name="line_width" type="QString" value="0.45" />
            <Option name="line_style" type="QString" value="solid" />
            <Option name="capstyle" type="QString" value="flat" />
            <Option name="joinstyle" type="QString" value="round" />
          </Option>
        </layer>
      </symbol>
      <symbol name="1" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="1">
          <Option type="Map">
            <Option name="line_color" type="QString" value="230,159,0,255" />
            <Option name="line_width" type="QString" value="0.45" />
            <Option name="line_style" type="QString" value="solid" />
            <Option name="capstyle" type="QString" value="flat" />
            <Option name="joinstyle" type="QString" value="round" />
          </Option>
        </layer>
      </symbol>
      <symbol name="2" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="2">
          <Option type="Map">
            <Option name="line_color" type="QString" value="193,18,31,255" />
            <Option name="line_width" type="QString" value="0.45" />
            <Option name="line_style" type="QString" value="dash" />
            <Option name="capstyle" type="QString" value="flat" />
            <Option name="joinstyle" type="QString" value="round" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
</qgis>
