description: An epidemic by age during a vaccine rollout, with distancing while the hospitals are busy.
model: seir-age-doses
parameters:
  v: {by: age, values: [0, 0.004, 0.02]}
initial:
  S[none]: {by: age, values: [200000, 600000, 200000]}
  I[adult,none]: 50
time: {end: 300}
events:
  - {when: beds > 150, set: {u: 0.5}}
  - {when: beds < 100, set: {u: 0}}
constraints:
  capacity: {path: beds <= 600}
