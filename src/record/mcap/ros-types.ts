// The ROS 2 message types that logs and the ros2 node have, with their definitions and their topics.

/** Each type's fields, as its .msg file has them. */
const FIELDS: Readonly<Record<string, string>> = {
  'builtin_interfaces/Time': 'int32 sec, uint32 nanosec',
  'std_msgs/Header': 'builtin_interfaces/Time stamp, string frame_id',
  'std_msgs/String': 'string data',
  'sensor_msgs/Image':
    'std_msgs/Header header, uint32 height, uint32 width, string encoding, uint8 is_bigendian, uint32 step, uint8[] data',
  'sensor_msgs/CompressedImage': 'std_msgs/Header header, string format, uint8[] data',
  'sensor_msgs/CameraInfo':
    'std_msgs/Header header, uint32 height, uint32 width, string distortion_model, float64[] d, float64[9] k, ' +
    'float64[9] r, float64[12] p, uint32 binning_x, uint32 binning_y, sensor_msgs/RegionOfInterest roi',
  'sensor_msgs/RegionOfInterest': 'uint32 x_offset, uint32 y_offset, uint32 height, uint32 width, bool do_rectify',
  'foxglove_msgs/CompressedVideo': 'builtin_interfaces/Time timestamp, string frame_id, uint8[] data, string format',
  'geometry_msgs/Point': 'float64 x, float64 y, float64 z',
  'geometry_msgs/Vector3': 'float64 x, float64 y, float64 z',
  'geometry_msgs/Quaternion': 'float64 x 0, float64 y 0, float64 z 0, float64 w 1',
  'geometry_msgs/Pose': 'geometry_msgs/Point position, geometry_msgs/Quaternion orientation',
  'geometry_msgs/PoseWithCovariance': 'geometry_msgs/Pose pose, float64[36] covariance',
  'geometry_msgs/Transform': 'geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation',
  'geometry_msgs/TransformStamped': 'std_msgs/Header header, string child_frame_id, geometry_msgs/Transform transform',
  'tf2_msgs/TFMessage': 'geometry_msgs/TransformStamped[] transforms',
  'vision_msgs/Point2D': 'float64 x, float64 y',
  'vision_msgs/Pose2D': 'vision_msgs/Point2D position, float64 theta',
  'vision_msgs/BoundingBox2D': 'vision_msgs/Pose2D center, float64 size_x, float64 size_y',
  'vision_msgs/ObjectHypothesis': 'string class_id, float64 score',
  'vision_msgs/ObjectHypothesisWithPose':
    'vision_msgs/ObjectHypothesis hypothesis, geometry_msgs/PoseWithCovariance pose',
  'vision_msgs/Detection2D':
    'std_msgs/Header header, vision_msgs/ObjectHypothesisWithPose[] results, vision_msgs/BoundingBox2D bbox, string id',
  'vision_msgs/Detection2DArray': 'std_msgs/Header header, vision_msgs/Detection2D[] detections',
};

export const TYPES = {
  image: 'sensor_msgs/msg/Image',
  compressed: 'sensor_msgs/msg/CompressedImage',
  video: 'foxglove_msgs/msg/CompressedVideo',
  results: 'std_msgs/msg/String',
  cameraInfo: 'sensor_msgs/msg/CameraInfo',
  detections: 'vision_msgs/msg/Detection2DArray',
  transforms: 'tf2_msgs/msg/TFMessage',
} as const;
export type Kind = keyof typeof TYPES;

/** The kinds that hold a frame itself. The others are made from a frame. */
export const FRAME_KINDS = ['image', 'compressed', 'video', 'results'] as const;
export type FrameKind = (typeof FRAME_KINDS)[number];

/** The hashes of REP 2011, which ROS 2 has expected of a publisher since Iron. */
export const TYPE_HASHES: Record<Kind, string> = {
  image: 'RIHS01_d31d41a9a4c4bc8eae9be757b0beed306564f7526c88ea6a4588fb9582527d47',
  compressed: 'RIHS01_15640771531571185e2efc8a100baf923961a4d15d5569652e6cb6691e8e371a',
  video: 'RIHS01_32039eafc3770e589c86c4dabff9c392ce9955ebffd43f5f60763011d43d8d1d',
  results: 'RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18',
  cameraInfo: 'RIHS01_b3dfd68ff46c9d56c80fd3bd4ed22c7a4ddce8c8348f2f59c299e73118e7e275',
  detections: 'RIHS01_214274120007f4a683866481336b70310268cfa107aebe9d594a6acf75bda968',
  transforms: 'RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087',
};

const TOPICS = {
  image: 'image_raw',
  compressed: 'image_raw/compressed',
  video: 'video',
  results: 'results',
  cameraInfo: 'camera_info',
  detections: 'detections',
};

/** `name` is the stream's. All transforms share one topic. */
export const topicOf = (name: string, kind: Kind): string =>
  kind === 'transforms' ? '/tf' : `/${name}/${TOPICS[kind]}`;

/** A type's fields, and then those of every type that it uses, as rosbag2 stores them. */
export function definitionOf(kind: Kind): string {
  const names = new Set([TYPES[kind].replace('/msg/', '/')]);
  const sections: string[] = [];
  // The loop also visits the names that it adds.
  for (const name of names) {
    const fields = FIELDS[name] ?? '';
    const heading = sections.length > 0 ? `${'='.repeat(80)}\nMSG: ${name}\n` : '';
    sections.push(`${heading}${fields.replaceAll(', ', '\n')}\n`);
    for (const used of fields.match(/\w+\/\w+/g) ?? []) names.add(used);
  }
  return sections.join('');
}
