//! Galois fields GF(pⁿ). An element is a polynomial over the integers modulo p. It is stored as the integer whose
//! digits in base p are its coefficients, with the constant as the last digit.

/// The prime p and the exponent n for which `order` is pⁿ, if there are any.
pub fn prime_power(order: usize) -> Option<(usize, usize)> {
    let prime = (2..=order.isqrt()).find(|&p| order.is_multiple_of(p)).unwrap_or(order);
    let degree = order.checked_ilog(prime)?;
    (prime.pow(degree) == order).then_some((prime, degree as usize))
}

/// The powers g¹, g², …, 1 of a generator g of GF(pⁿ).
///
/// As in Gurney and Jewett (1975), the field is taken modulo the least irreducible polynomial of degree n, and g is the
/// least generator from x + 1 upward. Another choice would give other matrices, and so other replicate weights.
pub fn powers(prime: usize, degree: usize) -> Vec<usize> {
    let order = prime.pow(degree as u32);
    let ring = Polynomials { prime };
    // A polynomial is irreducible if no monic polynomial of up to half its degree divides it.
    let divisors = (1..=degree as u32 / 2).flat_map(|degree| prime.pow(degree)..2 * prime.pow(degree));
    let divisors: Vec<_> = divisors.map(|divisor| ring.digits(divisor)).collect();
    let modulus = (order..2 * order)
        .map(|candidate| ring.digits(candidate))
        .find(|candidate| divisors.iter().all(|divisor| ring.remainder(candidate.clone(), divisor) != 0))
        .expect("every degree has an irreducible polynomial");
    let cycle = |generator: usize| -> Vec<usize> {
        let next = |&power: &usize| (power != 1).then(|| ring.remainder(ring.product(power, generator), &modulus));
        std::iter::successors(Some(generator), next).collect()
    };
    let first_candidate = if degree == 1 { 1 } else { prime + 1 };
    (first_candidate..order)
        .map(cycle)
        .find(|powers| powers.len() == order - 1)
        .expect("a field's non-zero elements form a cyclic group")
}

/// Arithmetic on polynomials whose coefficients are taken modulo a prime.
struct Polynomials {
    prime: usize,
}

impl Polynomials {
    /// The coefficients, from the constant upward.
    fn digits(&self, element: usize) -> Vec<usize> {
        let shifts = std::iter::successors(Some(element), |&rest| (rest >= self.prime).then(|| rest / self.prime));
        shifts.map(|rest| rest % self.prime).collect()
    }

    fn product(&self, left: usize, right: usize) -> Vec<usize> {
        let (left, right) = (self.digits(left), self.digits(right));
        let mut product = vec![0; left.len() + right.len() - 1];
        for (i, a) in left.iter().enumerate() {
            for (j, b) in right.iter().enumerate() {
                product[i + j] = (product[i + j] + a * b) % self.prime;
            }
        }
        product
    }

    /// The remainder of the polynomial `digits` after division by a monic polynomial, as an element.
    fn remainder(&self, mut digits: Vec<usize>, divisor: &[usize]) -> usize {
        while digits.len() >= divisor.len() {
            let lead = digits.pop().expect("a divisor has digits");
            for (digit, d) in digits.iter_mut().rev().zip(divisor.iter().rev().skip(1)) {
                *digit = (*digit + (self.prime - lead) * d) % self.prime;
            }
        }
        digits.iter().rev().fold(0, |element, digit| element * self.prime + digit)
    }
}
