# The ros2_control controller. The top CMakeLists.txt includes this where it finds ROS.
enable_language(CXX)
foreach(package diagnostic_msgs hardware_interface pluginlib rclcpp rclcpp_lifecycle std_msgs)
  find_package(${package} REQUIRED)
endforeach()

set(controller ${PROJECT_NAME}_controller)
add_library(${controller} SHARED controller/controller.cpp)
target_compile_features(${controller} PRIVATE cxx_std_17)
target_compile_options(${controller} PRIVATE -Wall -Wextra)
target_link_libraries(${controller} PRIVATE
  iidob_filter_static controller_interface::controller_interface pluginlib::pluginlib
  ${diagnostic_msgs_TARGETS} ${std_msgs_TARGETS})
# The filter is hidden inside. Or else a second arm's controller would call the first arm's filter.
target_link_options(${controller} PRIVATE "LINKER:--exclude-libs,ALL")

pluginlib_export_plugin_description_file(controller_interface controller/plugin.xml)
install(TARGETS ${controller} LIBRARY DESTINATION lib)
install(FILES controllers.yaml DESTINATION share/${PROJECT_NAME})
ament_package()
