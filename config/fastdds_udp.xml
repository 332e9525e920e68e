<?xml version="1.0" encoding="UTF-8"?>
<!--
  A Fast DDS profile under which a process receives its data by UDP, never through shared memory.
  A subscriber that is killed while it holds a shared-memory lock blocks its publishers for seconds.
  Discovery is as without this file.
-->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="receive_by_udp" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
