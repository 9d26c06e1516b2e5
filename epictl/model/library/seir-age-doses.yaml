description: SEIR by age, with two doses of a leaky vaccine and hospital beds. The numbers are illustrative.
strata:
  age: [child, adult, senior]
  dose: {labels: [none, one, two], of: [S, E, I]}
compartments: [S, E, I, H, R, D]
infected: [E, I]
unit: people
labels: {S: Susceptible, E: Exposed, I: Infectious, H: In hospital, R: Recovered, D: Dead, N: Living, beds: Beds in use}
parameters:
  beta: {default: 0.05, min: 0, max: 1, unit: share, description: Chance of transmission at a contact}
  C:
    default: {by: age, values: [[9, 4.5, 0.5], [1.5, 7, 0.8], [0.5, 2.4, 2]]}
    unit: 1/day
    description: Contacts of the row's age with the column's
  u: {default: 0, min: 0, max: 1, unit: share, description: Reduction of contacts}
  latent: {default: 3, min: 0, unit: day, description: Mean latent period}
  infectious: {default: 5, min: 0, unit: day, description: Mean infectious period}
  stay: {default: 9, min: 0, unit: day, description: Mean stay in hospital}
  severe: {default: {by: age, values: [0.002, 0.015, 0.1]}, min: 0, max: 1, unit: share, description: Admitted if unvaccinated}
  fatal: {default: {by: age, values: [0.01, 0.06, 0.25]}, min: 0, max: 1, unit: share, description: Dying if admitted}
  protection: {default: {by: dose, values: [0, 0.4, 0.7]}, min: 0, max: 1, unit: share, description: Efficacy against infection}
  mildness: {default: {by: dose, values: [0, 0.5, 0.8]}, min: 0, max: 1, unit: share, description: Efficacy against admission}
  v: {default: {by: age, values: 0}, min: 0, unit: 1/day, description: Rate of first doses}
  gap: {default: 28, min: 0, unit: day, description: Mean time between doses}
derived:
  N: sum(S + E + I, dose) + H + R
  beds: sum(H)
flows:
  infection: {from: S, to: E, rate: "beta*(1 - u)*(1 - protection)*S*(C @ (sum(I, dose)/N))"}
  onset: {from: E, to: I, rate: E/latent}
  recovery: {from: I, to: R, rate: (1 - severe*(1 - mildness))*I/infectious}
  admission: {from: I, to: H, rate: severe*(1 - mildness)*I/infectious}
  discharge: {from: H, to: R, rate: (1 - fatal)*H/stay}
  death: {from: H, to: D, rate: fatal*H/stay}
  first_dose: {from: "S[none]", to: "S[one]", rate: "v*S[none]"}
  second_dose: {from: "S[one]", to: "S[two]", rate: "S[one]/gap"}
