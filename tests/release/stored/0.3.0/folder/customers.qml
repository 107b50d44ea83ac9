<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="0">
  <renderer-v2 type="RuleRenderer" symbollevels="1">
    <rules key="root">
      <rule key="rule0" symbol="0" label="Depot 1" filter="&quot;depot&quot; IN (1)" checkstate="1" />
      <rule key="rule1" symbol="1" label="Depot 2" filter="&quot;depot&quot; IN (2)" checkstate="1" />
    </rules>
    <symbols>
      <symbol name="0" type="marker" alpha="1">
        <layer class="SimpleMarker" enabled="1" pass="0">
          <Option type="Map">
            <Option name="name" type="QString" value="circle" />
            <Option name="angle" type="QString" value="0" />
            <Option name="color" type="QString" value="11,98,164,255" />
            <Option name="size" type="QString" value="1.43" />
            <Option name="outline_color" type="QString" value="255,255,255,255" />
            <Option name="outline_width" type="QString" value="0.176" />
            <Option name="outline_style" type="QString" value="solid" />
          </Option>
        </layer>
      </symbol>
      <symbol name="1" type="marker" alpha="1">
        <layer class="SimpleMarker" enabled="1" pass="4">
          <Option type="Map">
            <Option name="name" type="QString" value="circle" />
            <Option name="angle" type="QString" value="0" />
            <Option name="color" type="QString" value="230,159,0,255" />
            <Option name="size" type="QString" value="1.43" />
            <Option name="outline_color" type="QString" value="255,255,255,255" />
            <Option name="outline_width" type="QString" value="0.176" />
            <Option name="outline_style" type="QString" value="solid" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
  <previewExpression>"label"</previewExpression>
</qgis>
