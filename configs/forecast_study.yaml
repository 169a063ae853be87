# What does forecast error cost, and does it change the best horizon?
#   gridhorizon sweep forecast_study
#   gridhorizon sweep forecast_study --set base=polish_day

base: default   # a shipped name, or a path relative to this file

cases:          # each is compared with the first one that has the same actual load and wind
  - name: perfect forecast
  - name: low noise
    set:
      forecast:
        model: noise
        current_step: measured  # the step being applied is known, so this is the cost of misjudging the hours ahead
        load: {sigma: 0.02}     # the error at long leads, as a fraction of the load
        wind: {sigma: 0.1}      # and of a site's capacity
  - name: high noise
    set:
      forecast: {model: noise, current_step: measured, load: {sigma: 0.06}, wind: {sigma: 0.3}}
  - name: no peak, foreseen     # from hour 16 the load falls, and the controller knew that it would
    set:
      load.trend: &fall {from_h: 16, change_per_h: -0.03}
  - name: revision              # the same fall, but the peak is expected until hour 16
    set:
      load.trend: *fall
      forecast.load.revision: {at_h: 16}

vary:
  controller.horizon_h: [1, 2, 4, 6]

seeds: 5        # seeds 1 to 5. Every variant meets the same errors; one with nothing random is run only once.
