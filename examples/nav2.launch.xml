<!--
The node as the source of map -> odom. Run it beside Nav2's navigation_launch.py:

  ros2 launch sse_ros nav2.launch.xml config:=robot.yaml

It has a lifecycle manager of its own, since it keeps no bond. bond_timeout is one setting for all
of a manager's nodes, so sharing Nav2's manager would stop that from noticing a crashed server.
-->
<launch>
  <arg name="config"/>
  <arg name="namespace" default=""/>
  <arg name="use_sim_time" default="false"/>
  <include file="$(find-pkg-share sse_ros)/launch/sse.launch.py">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="remap_tf" value="true"/>
    <arg name="respawn" value="true"/>
    <arg name="publish_tf" value="true"/>
    <arg name="lifecycle" value="true"/>
  </include>
  <node pkg="nav2_lifecycle_manager" exec="lifecycle_manager" name="lifecycle_manager_sse"
        namespace="$(var namespace)">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="node_names" value="[sse]"/>
    <param name="autostart" value="true"/>
    <param name="bond_timeout" value="0.0"/>
  </node>
</launch>
