<!DOCTYPE qgis>
<qgis version="3.22.0" labelsEnabled="1">
  <renderer-v2 type="RuleRenderer" symbollevels="1">
    <rules key="root">
      <rule key="rule0" symbol="0" label="Depot 1" filter="&quot;depot&quot; IN (1)" checkstate="1" />
      <rule key="rule1" symbol="1" label="Depot 2" filter="&quot;depot&quot; IN (2)" checkstate="1" />
    </rules>
    <symbols>
      <symbol name="0" type="marker" alpha="1">
        <layer class="SimpleMarker" enabled="1" pass="0">
          <Option type="Map">
            <Option name="name" type="QString" value="diamond" />
            <Option name="angle" type="QString" value="0" />
            <Option name="color" type="QString" value="255,255,255,255" />
            <Option name="size" type="QString" value="5.5" />
            <Option name="outline_style" type="QString" value="no" />
          </Option>
        </layer>
        <layer class="SimpleMarker" enabled="1" pass="1">
          <Option type="Map">
            <Option name="name" type="QString" value="diamond" />
            <Option name="angle" type="QString" value="0" />
            <Option name="color" type="QString" value="11,98,164,255" />
            <Option name="size" type="QString" value="4.4" />
            <Option name="outline_color" type="QString" value="31,36,48,255" />
            <Option name="outline_width" type="QString" value="0.352" />
            <Option name="outline_style" type="QString" value="solid" />
          </Option>
        </layer>
      </symbol>
      <symbol name="1" type="marker" alpha="1">
        <layer class="SimpleMarker" enabled="1" pass="4">
          <Option type="Map">
            <Option name="name" type="QString" value="diamond" />
            <Option name="angle" type="QString" value="0" />
            <Option name="color" type="QString" value="255,255,255,255" />
            <Option name="size" type="QString" value="5.5" />
            <Option name="outline_style" type="QString" value="no" />
          </Option>
        </layer>
        <layer class="SimpleMarker" enabled="1" pass="5">
          <Option type="Map">
            <Option name="name" type="QString" value="diamond" />
            <Option name="angle" type="QString" value="0" />
            <Option name="color" type="QString" value="230,159,0,255" />
            <Option name="size" type="QString" value="4.4" />
            <Option name="outline_color" type="QString" value="31,36,48,255" />
            <Option name="outline_width" type="QString" value="0.352" />
            <Option name="outline_style" type="QString" value="solid" />
          </Option>
        </layer>
      </symbol>
    </symbols>
  </renderer-v2>
  <labeling type="simple">
    <settings>
      <text-style fontFamily="Arial" fontSize="9" textColor="31,36,48,255" fontWeight="75" namedStyle="Bold" fontItalic="0" fieldName="'Depot ' || &quot;depot&quot;" isExpression="1">
        <families>
          <family name="Liberation Sans" />
          <family name="Noto Sans" />
          <family name="DejaVu Sans" />
        </families>
        <text-buffer bufferSize="0.75" bufferColor="255,255,255,255" bufferOpacity="0.85" bufferDraw="1" />
      </text-style>
      <text-format autoWrapLength="26" multilineAlign="1" />
      <placement placement="6" placementFlags="9" dist="3" priority="10" repeatDistance="0" distUnits="MM" repeatDistanceUnits="MM" />
      <rendering minFeatureSize="0" obstacle="1" drawLabels="1" mergeLines="1" />
    </settings>
  </labeling>
  <previewExpression>'Depot ' || "depot"</previewExpression>
</qgis>
