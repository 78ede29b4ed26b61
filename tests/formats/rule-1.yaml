# A screening rule. Each entry of `features` gives one signal: 1 if the part's value is at_least,
# at_most or one_of what is given, else 0. Find the signals in `table`: K1 is accept, K2 is reject.
format: 1
features:
- {name: leakage, unit: nA, at_most: 36.85, weight: 1, rate: 0.9583}
- {name: forward, unit: V, at_least: 0.6412, weight: 1, rate: 0.9333}
- {name: forward, unit: V, at_most: 0.6583, weight: 1, rate: 0.925}
accept_at: 3
table:
  "111": K1
  "110": K2
  "101": K2
  "100": K2
  "011": K2
  "010": K2
  "001": K2
  "000": K2
errors:
  good_rejected:
    value: 0.04950495049504951
    interval: [0.008319908096841355, 0.15011438554920128]
  bad_accepted:
    value: 0.05263157894736842
    interval: [5.034472013731861e-05, 0.39721897116569865]
  balanced_error:
    value: 0.05106826472120896
    interval: [0.01767292855655439, 0.23055554093998787]
  yield:
    value: 0.8083333333333333
    interval: [0.6861193113606121, 0.8984968725213546]
  risk:
    value: 0.05106826472120896
    interval: [0.01767292855655439, 0.23055554093998787]
  risk_accepting_all: 0.5
sample: {fingerprint: d45aebb6e53b7e28, label: outcome, good: ok, good_parts: 101, bad_parts: 19}
method: {thresholds: joint, logic: threshold, prior_good: 0.8416666666666667, c12: 0.594059405940594, c21: 3.1578947368421053}
charts:
  leakage:
    span: [5.2, 57.7]
    good: [2, 6, 7, 8, 12, 11, 16, 7, 9, 8, 6, 4, 2, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0]
    bad: [0, 0, 1, 0, 0, 0, 2, 2, 2, 0, 2, 5, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 1, 1]
    risk: [0.4901, 0.4604, 0.4521, 0.4125, 0.353, 0.2986, 0.272, 0.29, 0.2981, 0.2585, 0.2814, 0.3932, 0.4096, 0.4046, 0.426, 0.4211, 0.4211, 0.4211, 0.4211, 0.4474, 0.4474, 0.4474, 0.4737]
  forward:
    span: [0.6337, 0.6672]
    good: [0, 0, 0, 0, 0, 2, 11, 7, 9, 10, 12, 12, 12, 10, 8, 4, 2, 2, 0, 0, 0, 0, 0, 0]
    bad: [1, 1, 1, 1, 2, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 2, 2, 2, 0, 1, 1]
    risk: [0.4737, 0.4474, 0.4211, 0.3947, 0.3421, 0.3257, 0.3538, 0.3622, 0.4067, 0.4299, 0.4893, 0.4513, 0.3919, 0.3424, 0.3028, 0.3093, 0.2994, 0.2895, 0.3421, 0.3947, 0.4474, 0.4474, 0.4737]
