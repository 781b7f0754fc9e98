//! The macro behind `#[derive(hivesync::Data)]`. Use it through the `hivesync` crate.

mod attributes;
mod enums;
mod structs;

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Error, Fields, Result, parse_macro_input, parse_quote};

/// Lets tables, topics and parameters hold a struct with named fields, or an enum whose variants have
/// no fields. The module `hivesync::data` has an example, and lists the attributes.
#[proc_macro_derive(Data, attributes(unit, resolution, max_len, hivesync))]
pub fn derive_data(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    expand(input).unwrap_or_else(Error::into_compile_error).into()
}

/// The bodies of the methods that differ between structs and enums.
struct Bodies {
    data_type: TokenStream,
    empty: TokenStream,
    encode: TokenStream,
    decode: TokenStream,
    /// Assertions that the compiler checks.
    checks: TokenStream,
}

fn bodies(input: &DeriveInput) -> Result<Bodies> {
    let refuse = |problem| Err(Error::new_spanned(&input.ident, problem));
    match &input.data {
        syn::Data::Struct(data) => match &data.fields {
            Fields::Unnamed(_) => {
                refuse("hivesync matches fields by name, so give each field of this struct one")
            }
            fields => structs::bodies(input, fields),
        },
        syn::Data::Enum(data) => enums::bodies(input, data),
        syn::Data::Union(_) => refuse("hivesync cannot store a union; use a struct"),
    }
}

fn expand(mut input: DeriveInput) -> Result<TokenStream> {
    let Bodies { data_type, empty, encode, decode, checks } = bodies(&input)?;
    for parameter in input.generics.type_params_mut() {
        parameter.bounds.push(parse_quote!(::hivesync::data::Data));
    }
    let name = &input.ident;
    let (generics, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        #checks

        #[automatically_derived]
        impl #generics ::hivesync::data::Encode for #name #arguments #bounds {
            #[inline]
            fn encode<HivesyncSink: ::hivesync::data::Sink>(
                &self,
                sink: &mut HivesyncSink,
                plan: &::hivesync::data::Plan,
            ) -> ::core::result::Result<(), ::hivesync::FormatError> {
                #encode
            }
        }

        #[automatically_derived]
        impl #generics ::hivesync::data::Decode for #name #arguments #bounds {
            #[inline]
            fn decode<HivesyncSource: ::hivesync::data::Source>(
                &mut self,
                source: &mut HivesyncSource,
                plan: &::hivesync::data::Plan,
            ) -> ::core::result::Result<(), ::hivesync::FormatError> {
                #decode
            }
        }

        #[automatically_derived]
        impl #generics ::hivesync::data::Data for #name #arguments #bounds {
            fn data_type() -> ::hivesync::data::DataType {
                #data_type
            }

            #[inline]
            fn empty() -> Self {
                #empty
            }
        }
    })
}

#[cfg(test)]
mod tests {
    fn error_of(source: &str) -> String {
        super::expand(syn::parse_str(source).unwrap()).unwrap_err().to_string()
    }

    #[test]
    fn mistakes_are_explained() {
        for (source, expected) in [
            ("struct A(f32);", "give each field of this struct one"),
            ("union A { x: f32 }", "use a struct"),
            ("enum A {}", "at least one variant"),
            ("enum A { B(f32) }", "put the values in a struct beside the enum"),
            ("enum A { Ab, AB }", "differ only in case"),
            ("struct A { x: Option<f32> }", "add a bool beside it"),
            ("struct A { x: usize }", "use u64"),
            ("struct A<'a> { x: &'a str }", "use String"),
            ("struct A { #[unit = 3] x: f32 }", "#[unit = \"m/s\"]"),
            ("struct A { #[max_len] x: String }", "#[max_len = 64]"),
            ("struct A { #[hivesync(skip)] x: f32 }", "`default`"),
            ("struct A { x: f32, #[hivesync(name = \"x\")] y: f32 }", "has the name \"x\" twice"),
            ("#[unit = \"m\"] struct A { x: f32 }", "belongs on a field"),
        ] {
            let error = error_of(source);
            assert!(error.contains(expected), "{source}: {error}");
        }
    }
}
