//! A struct with named fields.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{DeriveInput, Error, Fields, Ident, Result, Type};

use crate::Bodies;
use crate::attributes::{FieldAttributes, name_of};

struct Member<'a> {
    ident: &'a Ident,
    name: String,
    rust_type: &'a Type,
    attributes: FieldAttributes,
}

/// Advice for the types that people reach for first. The trait's own message covers the rest.
fn advice_for(rust_type: &Type) -> Option<&'static str> {
    let name = match rust_type {
        Type::Reference(_) => return Some("a field must own its value; use String or Vec"),
        Type::Tuple(_) => return Some("hivesync cannot store a tuple; use an array or a struct"),
        Type::Path(path) => path.path.segments.last()?.ident.to_string(),
        _ => return None,
    };
    match name.as_str() {
        "Option" => Some("hivesync has no optional values; add a bool beside it, or use a Vec"),
        "usize" | "isize" => Some("this type's size differs between hosts; use u64 or i64"),
        "HashMap" | "BTreeMap" => Some("hivesync has no maps; use a Vec of structs"),
        _ => None,
    }
}

fn members(fields: &Fields) -> Result<Vec<Member<'_>>> {
    let mut members = Vec::<Member<'_>>::new();
    for field in fields {
        let Some(ident) = &field.ident else { continue };
        if let Some(advice) = advice_for(&field.ty) {
            return Err(Error::new_spanned(&field.ty, advice));
        }
        let attributes = FieldAttributes::parse(&field.attrs)?;
        let name = attributes.name.clone().unwrap_or_else(|| ident.unraw().to_string());
        if members.iter().any(|other| other.name == name) {
            return Err(Error::new_spanned(
                ident,
                format!("the struct has the name {name:?} twice"),
            ));
        }
        members.push(Member { ident, name, rust_type: &field.ty, attributes });
    }
    Ok(members)
}

impl Member<'_> {
    /// Its type as a `Data`. An error about a missing implementation points at the field.
    fn as_data(&self) -> TokenStream {
        let rust_type = self.rust_type;
        quote_spanned!(rust_type.span()=> <#rust_type as ::hivesync::data::Data>)
    }

    fn spec(&self) -> TokenStream {
        let FieldAttributes { unit, resolution, max_lens, default, .. } = &self.attributes;
        let name = &self.name;
        let data = self.as_data();
        let unit = unit.iter();
        let resolution = resolution.iter();
        let optional = default.as_ref().map(|_| quote!(.optional()));
        let trajectory = self.attributes.is_trajectory.then(|| quote!(.trajectory()));
        let lines = self.attributes.description.iter().map(|line| line.trim().replace('\t', " "));
        let description = lines.collect::<Vec<_>>().join("\n");
        quote! {
            ::hivesync::data::FieldSpec::of(#name, #data::data_type())
                .with_description(#description)
                #(.with_unit(#unit))*
                #(.with_resolution((#resolution) as f64))*
                #(.with_max_len(#max_lens))*
                #optional
                #trajectory
        }
    }

    fn decode(&self, index: usize) -> TokenStream {
        let ident = self.ident;
        let default = self.attributes.default.iter();
        quote! {
            if source.member(cursor, &members[#index]) {
                ::hivesync::data::Decode::decode(&mut self.#ident, source, &members[#index])?;
            } #(else {
                self.#ident = #default;
            })*
        }
    }

    fn check(&self) -> Option<TokenStream> {
        let max_lens = &self.attributes.max_lens;
        let count = max_lens.len();
        let data = self.as_data();
        Some(quote_spanned! {max_lens.first()?.span()=>
            const _: () = ::core::assert!(
                #count <= #data::LENGTHS,
                "max_len gives one length for each String or Vec in the field's type, and no more",
            );
        })
    }
}

pub fn bodies(input: &DeriveInput, fields: &Fields) -> Result<Bodies> {
    let name = name_of(&input.ident, &input.attrs)?;
    let members = members(fields)?;
    let count = members.len();
    let indexes = 0..count;
    let idents: Vec<_> = members.iter().map(|member| member.ident).collect();
    let specs = members.iter().map(Member::spec);
    let types = members.iter().map(Member::as_data);
    let decodes = members.iter().enumerate().map(|(index, member)| member.decode(index));
    // A constant cannot name generic parameters.
    let checks = members.iter().filter(|_| input.generics.params.is_empty()).map(Member::check);
    Ok(Bodies {
        data_type: quote!(::hivesync::data::StructType::new(#name, [#(#specs),*]).into()),
        empty: quote!(Self { #(#idents: #types::empty()),* }),
        encode: quote! {
            let members = &plan.members()[..#count];
            sink.begin_struct(plan);
            #(::hivesync::data::Encode::encode(&self.#idents, sink, &members[#indexes])?;)*
            ::core::result::Result::Ok(())
        },
        decode: quote! {
            let members = &plan.members()[..#count];
            let cursor = source.begin_struct(plan)?;
            #(#decodes)*
            source.end_struct(cursor);
            ::core::result::Result::Ok(())
        },
        checks: quote!(#(#checks)*),
    })
}
