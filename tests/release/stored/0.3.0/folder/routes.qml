<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer" symbollevels="1">
    <rules key="root">
      <rule key="rule0" symbol="0" label="Depot 1" filter="&quot;depot&quot; IN (1)" checkstate="1" />
      <rule key="rule1" symbol="1" label="Depot 2" filter="&quot;depot&quot; IN (2)" checkstate="1" />
      <rule key="rule2" symbol="2" label="Unchecked routes" filter="&quot;check&quot; = 'unchecked'" checkstate="1" />
    </rules>
    <symbols>
      <symbol name="0" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="0">
          <Option type="Map">
            <Option name="line_color" type="QString" value="11,98,164,255" />
            <Option name="line_width" type="QString" value="0.44" />
            <Option name="joinstyle" type="QString" value="round" />
            <Option name="capstyle" type="QString" value="round" />
          </Option>
        </layer>
      </symbol>
      <symbol name="1" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="4">
          <Option type="Map">
            <Option name="line_color" type="QString" value="230,159,0,255" />
            <Option name="line_width" type="QString" value="0.44" />
            <Option name="joinstyle" type="QString" value="round" />
            <Option name="capstyle" type="QString" value="round" />
          </Option>
        </layer>
      </symbol>
      <symbol name="2" type="line" alpha="1">
        <layer class="SimpleLine" enabled="1" pass="8">
          <Option type="Map">
            <Option name="line_color" type="QString" value="92,99,112,255" />
            <Option name="line_width" type="QString" value="0.44" />
            <Option name="joinstyle" type="QString" value="round" />
            <Option name="capstyle" type="QString" value="round" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" type="bool" value="true" />
                  <Option name="expression" type="QString" value="((2.0) * 1 + 0) * 0.22" />
                  <Option name="type" type="QString" value="3" />
                </Option>
                <Option name="outlineColor" type="Map">
                  <Option name="active" type="bool" value="true" />
                  <Option name="expression" type="QString" value="map_get(map('1', '#0b62a4', '2', '#e69f00'), to_string(&quot;depot&quot;))" />
                  <Option name="type" type="QString" value="3" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
        <layer class="SimpleLine" enabled="1" pass="9">
          <Option type="Map">
            <Option name="line_color" type="QString" value="255,255,255,255" />
            <Option name="line_width" type="QString" value="0.374" />
            <Option name="joinstyle" type="QString" value="round" />
            <Option name="capstyle" type="QString" value="flat" />
            <Option name="use_custom_dash" type="QString" value="1" />
            <Option name="customdash" type="QString" value="0.44;0.88" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" type="bool" value="true" />
                  <Option name="expression" type="QString" value="((2.0) * 0.45 + 0.8) * 0.22" />
                  <Option name="type" type="QString" value="3" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
  <previewExpression>'To customer ' || "customer"</previewExpression>
</qgis>
