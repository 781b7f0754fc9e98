//! An enum whose variants have no fields.

use std::collections::HashSet;

use quote::quote;
use syn::{DataEnum, DeriveInput, Error, Fields, Result};

use crate::Bodies;
use crate::attributes::name_of;

fn variant_names(data: &DataEnum) -> Result<Vec<String>> {
    let mut names = Vec::new();
    let mut spellings = HashSet::new();
    for variant in &data.variants {
        if !matches!(variant.fields, Fields::Unit) {
            let problem =
                "a variant cannot hold values; put the values in a struct beside the enum";
            return Err(Error::new_spanned(variant, problem));
        }
        let name = name_of(&variant.ident, &variant.attrs)?;
        if !spellings.insert(name.replace('_', "").to_lowercase()) {
            let problem = "two variants differ only in case or underscores, which hivesync ignores";
            return Err(Error::new_spanned(variant, problem));
        }
        names.push(name);
    }
    Ok(names)
}

pub fn bodies(input: &DeriveInput, data: &DataEnum) -> Result<Bodies> {
    let ident = &input.ident;
    name_of(ident, &input.attrs)?;
    let names = variant_names(data)?;
    let variants: Vec<_> = data.variants.iter().map(|variant| &variant.ident).collect();
    let Some(first) = variants.first() else {
        return Err(Error::new_spanned(ident, "an enum needs at least one variant"));
    };
    Ok(Bodies {
        data_type: quote! {
            ::hivesync::data::EnumType::new([#((#names, Self::#variants as i32)),*]).into()
        },
        empty: quote!(Self::#first),
        encode: quote! {
            sink.variant(plan, match self { #(Self::#variants => Self::#variants as i32),* })
        },
        decode: quote! {
            *self = match source.variant(plan)? {
                #(number if number == Self::#variants as i32 => Self::#variants,)*
                _ => return ::core::result::Result::Err(plan.refuse("it has an unknown variant")),
            };
            ::core::result::Result::Ok(())
        },
        checks: quote! {
            const _: () = ::core::assert!(
                #(#ident::#variants as i128 == #ident::#variants as i32 as i128)&&*,
                "the number of each variant must fit an i32",
            );
        },
    })
}
