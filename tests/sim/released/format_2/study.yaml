base: run/config.yaml
vary: {controller.horizon_h: [2]}
