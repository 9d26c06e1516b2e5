description: Endemic measles with births, ageing and school terms. The numbers are illustrative.
strata:
  age: [preschool, primary, older]
compartments: [S, E, I, R]
infected: [E, I]
unit: people
labels: {S: Susceptible, E: Exposed, I: Infectious, R: Immune, N: Population}
parameters:
  beta: {default: 0.2, min: 0, max: 1, unit: share, description: Chance of transmission at a contact}
  home:
    default: {by: age, values: [[2, 1.5, 4], [1.1, 4, 4], [0.4, 0.5, 7]]}
    unit: 1/day
    description: Contacts outside school, of the row's age with the column's
  school:
    default: {by: age, values: [[0, 0, 0], [0, 7, 0], [0, 0, 0]]}
    unit: 1/day
    description: Further contacts in term
  term:
    default: {steps: {0: 0, 7: 1, 100: 0, 116: 1, 200: 0, 252: 1, 356: 0}, repeat: 365}
    min: 0
    max: 1
    unit: share
    description: Schools are open
  latent: {default: 8, min: 0, unit: day, description: Mean latent period}
  infectious: {default: 5, min: 0, unit: day, description: Mean infectious period}
  years: {default: {by: age, values: [5, 7, 58]}, min: 0, unit: year, description: Mean time in each band}
  births: {default: 200, min: 0, unit: 1/day, description: Births}
  coverage: {default: 0, min: 0, max: 1, unit: share, description: Immunised as infants}
derived:
  N: S + E + I + R
flows:
  birth: {to: "S[preschool]", rate: (1 - coverage)*births}
  immunised_birth: {to: "R[preschool]", rate: coverage*births}
  infection: {from: S, to: E, rate: beta*S*(home + term*school) @ (I/N)}
  onset: {from: E, to: I, rate: E/latent}
  recovery: {from: I, to: R, rate: I/infectious}
  ageing: {move: all, along: age, per_head: 1/(365*years)}
  death_S: {from: "S[older]", rate: "S[older]/(365*years[older])"}
  death_E: {from: "E[older]", rate: "E[older]/(365*years[older])"}
  death_I: {from: "I[older]", rate: "I[older]/(365*years[older])"}
  death_R: {from: "R[older]", rate: "R[older]/(365*years[older])"}
