<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer" symbollevels="1">
    <rules key="root">
      <rule key="rule0" symbol="0" label="No-fly zone" filter="" checkstate="1" />
    </rules>
    <symbols>
      <symbol name="0" type="fill" alpha="1">
        <layer class="LinePatternFill" enabled="1" pass="0">
          <Option type="Map">
            <Option name="angle" type="QString" value="45" />
            <Option name="distance" type="QString" value="1.8" />
            <Option name="line_width" type="QString" value="0.15" />
            <Option name="color" type="QString" value="193,18,31,153" />
          </Option>
        </layer>
        <layer class="SimpleFill" enabled="1" pass="1">
          <Option type="Map">
            <Option name="color" type="QString" value="193,18,31,26" />
            <Option name="style" type="QString" value="solid" />
            <Option name="outline_color" type="QString" value="193,18,31,255" />
            <Option name="outline_width" type="QString" value="0.264" />
            <Option name="outline_style" type="QString" value="solid" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
</qgis>
