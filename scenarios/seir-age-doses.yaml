description: An epidemic by age during a vaccine rollout, and the least distancing that keeps within the hospital beds.
model: seir-age-doses
parameters:
  v: {by: age, values: [0, 0.004, 0.02]}
initial:
  S[none]: {by: age, values: [200000, 600000, 200000]}
  I[adult,none]: 50
time: {end: 240}
controls:
  u: {max: 0.5, hold: 14}
objective: {running: u^2}
constraints:
  capacity: {path: beds <= 600}
