//! The caller's f, in the form in which it was given.

use super::input::{Misfits, ensure_sample_count};
use crate::error::Error;
use crate::linalg::{Layout, Structure};
use crate::objective::{Active, DenseData, Embedded, Loss, Objective, SampledData, Storage, Structured, UnderLoss};
use crate::runtime::Pool;
use crate::table::{Adjusted, Entries, Request, Sampling, Subject};

pub enum Form<'user> {
    Callback(Box<dyn Objective + 'user>),
    DenseData(DenseData),
    SampledData(SampledData),
}

pub struct Given<'user> {
    form: Form<'user>,
    structure: Structure,
    /// The lines that the form was built on.
    pub lines: Active,
    pub misfits: Misfits,
    /// What is solved in the form's place under the options `offsets` and `scale`.
    pub adjusted: Option<Adjusted>,
    /// Known from the first solve on, for a form that has positions.
    pub sampling: Option<Sampling>,
}

impl<'user> Given<'user> {
    pub fn new(lines: Active, form: Form<'user>, structure: Structure, misfits: Misfits) -> Self {
        Self { form, structure, lines, misfits, adjusted: None, sampling: None }
    }

    pub fn is_callback(&self) -> bool {
        matches!(self.form, Form::Callback(_))
    }

    pub fn is_linear(&self) -> bool {
        matches!(&self.form, Form::Callback(objective) if objective.traits().is_linear)
    }

    pub fn set_layout(&mut self, layout: Layout) {
        if let Form::Callback(objective) = &mut self.form {
            objective.set_layout(layout);
        }
    }

    /// A number for each form.
    pub fn form_code(&self) -> u8 {
        match &self.form {
            Form::Callback(_) if self.is_linear() => 6,
            Form::Callback(objective) if objective.traits().is_fused => 5,
            Form::Callback(objective) => objective.traits().storage as u8,
            Form::DenseData(_) => 2 + Storage::Dense as u8,
            Form::SampledData(data) => 2 + data.storage as u8,
        }
    }

    /// Lends f out as it was given, on the `active` lines.
    pub fn with_objective<T>(&mut self, active: &Active, loss: Loss, work: impl FnOnce(&mut dyn Objective) -> T) -> T {
        let own: &mut dyn Objective = match &mut self.form {
            Form::Callback(objective) => &mut **objective,
            Form::DenseData(data) => &mut UnderLoss { data, loss },
            Form::SampledData(data) => &mut UnderLoss { data, loss },
        };
        match *active == self.lines {
            _ if self.structure != Structure::General => work(&mut Structured::new(own, self.structure)),
            true => work(own),
            false => work(&mut Embedded::new(own, &self.lines, active)),
        }
    }

    /// Makes the adjusted data that the request calls for, if any.
    pub fn adjust(&mut self, pool: &Pool, active: &Active, request: &Request) -> Result<(), Error> {
        self.adjusted.take_if(|adjusted| !adjusted.serves(active, request));
        if self.adjusted.is_none() && Adjusted::is_needed(request) {
            let raw = self.with_objective(active, request.loss, |f| Entries::of(f));
            ensure_sample_count(raw.len())?;
            self.adjusted = Some(Adjusted::new(pool, raw, active, request));
        }
        Ok(())
    }

    /// Lends out what a solve works on.
    pub fn with_subject<T>(&mut self, active: &Active, loss: Loss, work: impl FnOnce(&mut Subject) -> T) -> T {
        match &mut self.adjusted {
            Some(adjusted) => work(&mut Subject::Table(&mut adjusted.data)),
            None => self.with_objective(active, loss, |f| work(&mut Subject::Plain(f))),
        }
    }
}
