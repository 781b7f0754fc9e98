//! Reads the attributes of types, fields and variants.

use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::{Attribute, Error, Expr, ExprLit, Ident, Lit, LitStr, Meta, Result, Token, parse_quote};

const FIELD_ATTRIBUTES: [&str; 3] = ["unit", "resolution", "max_len"];

/// What a field's attributes say.
#[derive(Default)]
pub struct FieldAttributes {
    pub name: Option<String>,
    pub unit: Option<String>,
    pub resolution: Option<Expr>,
    /// From the outermost list inwards.
    pub max_lens: Vec<Expr>,
    pub default: Option<Expr>,
    pub is_trajectory: bool,
    pub description: Vec<String>,
}

fn value_of(attribute: &Attribute) -> Option<&Expr> {
    attribute.meta.require_name_value().ok().map(|pair| &pair.value)
}

fn text_of(attribute: &Attribute) -> Option<String> {
    match value_of(attribute)? {
        Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Some(text.value()),
        _ => None,
    }
}

fn max_lens_of(attribute: &Attribute) -> Option<Vec<Expr>> {
    match &attribute.meta {
        Meta::NameValue(pair) => Some(vec![pair.value.clone()]),
        Meta::List(list) => {
            let lens = list.parse_args_with(Punctuated::<Expr, Token![,]>::parse_terminated);
            Some(lens.ok()?.into_iter().collect())
        }
        Meta::Path(_) => None,
    }
}

impl FieldAttributes {
    pub fn parse(attributes: &[Attribute]) -> Result<Self> {
        let mut parsed = Self::default();
        for attribute in attributes {
            let usage = |example| Error::new_spanned(attribute, format!("write it as {example}"));
            match attribute.path().get_ident().map(Ident::to_string).as_deref() {
                Some("doc") => parsed.description.extend(text_of(attribute)),
                Some("unit") => {
                    parsed.unit =
                        Some(text_of(attribute).ok_or_else(|| usage("#[unit = \"m/s\"]"))?)
                }
                Some("resolution") => {
                    let step = value_of(attribute).ok_or_else(|| usage("#[resolution = 0.001]"))?;
                    parsed.resolution = Some(step.clone());
                }
                Some("max_len") => {
                    let example = "#[max_len = 64], or as #[max_len(8, 64)] for a list of texts";
                    parsed.max_lens = max_lens_of(attribute).ok_or_else(|| usage(example))?;
                }
                Some("hivesync") => parsed.parse_options(attribute)?,
                _ => {}
            }
        }
        Ok(parsed)
    }

    fn parse_options(&mut self, attribute: &Attribute) -> Result<()> {
        attribute.parse_nested_meta(|option| {
            if option.path.is_ident("default") && option.input.peek(Token![=]) {
                self.default = Some(option.value()?.parse()?);
            } else if option.path.is_ident("default") {
                self.default = Some(parse_quote!(::core::default::Default::default()));
            } else if option.path.is_ident("name") {
                self.name = Some(option.value()?.parse::<LitStr>()?.value());
            } else if option.path.is_ident("trajectory") {
                self.is_trajectory = true;
            } else {
                return Err(
                    option.error("a field's options are `default`, `name` and `trajectory`")
                );
            }
            Ok(())
        })
    }
}

/// The name by which hivesync knows a struct, an enum or a variant.
pub fn name_of(ident: &Ident, attributes: &[Attribute]) -> Result<String> {
    let mut name = ident.unraw().to_string();
    for attribute in attributes {
        if FIELD_ATTRIBUTES.iter().any(|known| attribute.path().is_ident(known)) {
            return Err(Error::new_spanned(attribute, "this attribute belongs on a field"));
        }
        if attribute.path().is_ident("hivesync") {
            attribute.parse_nested_meta(|option| {
                if !option.path.is_ident("name") {
                    return Err(option.error("the only option here is `name`"));
                }
                name = option.value()?.parse::<LitStr>()?.value();
                Ok(())
            })?;
        }
    }
    Ok(name)
}
