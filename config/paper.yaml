# A system of the kind in Luo, Pajic and Zavlanos's "Optimality and Complexity", drawn by their
# rule: n = p = T = 10, and sparse random A and C with entries from 0 to 1. It stays observable
# without any 6 sensors, so 3 may be attacked.
/**:
  ros__parameters:
    dt: 0.05
    window: 10  # T
    max_attacked: 3  # s-bar
    epsilon: 1.0e-5
    model:
      states: [x0, x1, x2, x3, x4, x5, x6, x7, x8, x9]
      A: "0    0.41 0    0    0    0.28 0    0.04 0    0;
          0    0    0    0    0.44 0.12 0.18 0    0.04 0.19;
          0.32 0.39 0.25 0    0    0    0.21 0.01 0    0.07;
          0    0    0    0    0    0    0.35 0    0.34 0;
          0.53 0    0    0    0.02 0    0.5  0.6  0    0;
          0    0    0    0    0    0    0    0    0.56 0;
          0.38 0.14 0    0.31 0    0    0    0    0.03 0;
          0    0    0.14 0.16 0.28 0    0.51 0    0.17 0;
          0    0    0    0    0    0    0    0    0.42 0.4;
          0.57 0    0.6  0    0    0    0.44 0    0    0"
      C: "0.4  0    0.5  0    0    0.8  0    0.6  0    0;
          0.3  0.8  0    0    0.3  0    0    0    0    0.7;
          0    0    0.6  0    0    0    0    0    0    0;
          0    0.9  0    0.6  0    0    0    0.8  0    0;
          0.2  0    0    0    0.7  0    0    0.9  0.6  0;
          0    0.1  0    0    0    1    0.2  0    0    0;
          0    0    0    0    0.4  0    0    0    0    0;
          0    0    0    0    0    0.1  0.1  0    0    0.9;
          0.9  0    0    0    0.4  0    0    0    0    0.5;
          0.8  0.9  0    0    0.8  0    0    0.5  0.6  0.1"
      process_noise: 0.002  # the limit of v
    sensors:
      y0: {rows: 0, sample_noise: 0.01, topic: /y0, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y1: {rows: 1, sample_noise: 0.01, topic: /y1, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y2: {rows: 2, sample_noise: 0.01, topic: /y2, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y3: {rows: 3, sample_noise: 0.01, topic: /y3, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y4: {rows: 4, sample_noise: 0.01, topic: /y4, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y5: {rows: 5, sample_noise: 0.01, topic: /y5, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y6: {rows: 6, sample_noise: 0.01, topic: /y6, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y7: {rows: 7, sample_noise: 0.01, topic: /y7, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y8: {rows: 8, sample_noise: 0.01, topic: /y8, type: geometry_msgs/Vector3Stamped, fields: vector.x}
      y9: {rows: 9, sample_noise: 0.01, topic: /y9, type: geometry_msgs/Vector3Stamped, fields: vector.x}
