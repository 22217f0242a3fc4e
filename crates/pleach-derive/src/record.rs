//! Named fields, of a struct or of a variant.

use darling::util::SpannedValue;
use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Ident, LitStr, Path};

use crate::attributes::{
    Case, Fallback, Field, MapForm, ensure_distinct, error_at, forbid, span_of, stored_name,
};

pub struct Record<'a> {
    pub fields: Vec<Named<'a>>,
    pub id: Option<usize>,
    /// Flattened structs, whose fields follow.
    pub parts: Vec<Named<'a>>,
    pub locals: Vec<Named<'a>>,
}

pub struct Named<'a> {
    pub ident: &'a Ident,
    pub key: LitStr,
    pub field: &'a Field,
}

impl<'a> Record<'a> {
    pub fn new(fields: &'a [Field], case: Option<&SpannedValue<Case>>) -> darling::Result<Self> {
        let named = |field: &'a Field| {
            let ident = field.ident.as_ref()?;
            Some(Named { ident, key: stored_name(ident, field.rename.as_ref(), case), field })
        };
        let (locals, others): (Vec<_>, Vec<_>) =
            fields.iter().filter_map(named).partition(|named| named.field.local.is_present());
        let (parts, fields): (Vec<_>, Vec<_>) =
            others.into_iter().partition(|named| named.field.flatten.is_present());
        for Named { field, .. } in &locals {
            forbid(
                field
                    .stored_spans()
                    .into_iter()
                    .chain([span_of(&field.id), span_of(&field.flatten)]),
                "a local field",
            )?;
        }
        for Named { field, .. } in &parts {
            forbid(
                field
                    .stored_spans()
                    .into_iter()
                    .chain([field.default.as_ref().map(SpannedValue::span)]),
                "a flattened field",
            )?;
        }
        ensure_distinct(fields.iter().flat_map(Named::keys))?;
        fields.iter().try_for_each(Named::validate)?;
        let mut ids = fields
            .iter()
            .chain(&parts)
            .enumerate()
            .filter(|(_, named)| named.field.id.is_present());
        let id = ids.next().map(|(index, _)| index);
        match ids.next() {
            Some((_, second)) => {
                Err(error_at(second.field.id.span(), "a model has one id at most"))
            }
            None => Ok(Self { fields, id, parts, locals }),
        }
    }

    /// The run-time description.
    pub fn describe(
        &self,
        name: Option<&LitStr>,
        ref_name: Option<&LitStr>,
        check: TokenStream,
        behaviours: TokenStream,
    ) -> TokenStream {
        let fields = self.fields.iter().enumerate().map(|(index, named)| named.describe(index));
        let name = optional(name);
        let ref_name = optional(ref_name);
        let id = optional(self.id.filter(|&index| index < self.fields.len()));
        let record = format_ident!("__record");
        let parts = self.parts.iter().map(|Named { field: Field { ty, id, .. }, .. }| {
            let flatten =
                format_ident!("{}", if id.is_present() { "flatten_with_id" } else { "flatten" });
            quote_spanned!(ty.span()=> let #record = ::pleach::__private::#flatten::<#ty>(#record);)
        });
        quote! {{
            let #record = ::pleach::__private::Record {
                name: #name, ref_name: #ref_name, fields: ::std::vec![#(#fields),*], id: #id, check: #check,
                behaviours: #behaviours, parts: ::std::vec::Vec::new(),
            };
            #(#parts)*
            #record
        }}
    }

    /// The pattern that binds the fields, and the expression that encodes those bindings.
    pub fn encode(&self, constructor: &TokenStream, variant: usize) -> TokenStream {
        let idents = self.fields.iter().chain(&self.parts).map(|named| named.ident);
        let bindings: Vec<_> = (0..self.fields.len() + self.parts.len())
            .map(|index| format_ident!("__field{index}"))
            .collect();
        let mut encoded =
            self.fields.iter().chain(&self.parts).zip(&bindings).map(|(named, binding)| {
                let ty = &named.field.ty;
                quote_spanned!(ty.span()=> <#ty as ::pleach::Model>::__encode(#binding))
            });
        let own: Vec<_> = encoded.by_ref().take(self.fields.len()).collect();
        let fields = encoded.zip(&self.parts).fold(
            quote!(::std::vec![#(#own),*]),
            |fields, (part, named)| {
                let ty = &named.field.ty;
                quote!(::pleach::__private::with_part::<#ty>(#fields, #part)?)
            },
        );
        quote! {
            #constructor { #(#idents: #bindings,)* .. } => ::pleach::__private::encode_model::<Self>(#variant, #fields)
        }
    }

    pub fn decode(&self, constructor: &TokenStream) -> TokenStream {
        let fields = self.fields.iter().map(|Named { ident, key, field: Field { ty, .. } }| {
            quote!(#ident: ::pleach::__private::decode_field::<#ty>(__data, #key)?)
        });
        let parts = self.parts.iter().map(|Named { ident, field: Field { ty, .. }, .. }| {
            quote!(#ident: <#ty as ::pleach::Model>::__decode(__data)?)
        });
        let locals = self.locals.iter().map(|named| {
            let ident = named.ident;
            let initial = named.initial();
            quote!(#ident: #initial)
        });
        quote!(#constructor { #(#fields,)* #(#parts,)* #(#locals,)* })
    }

    pub fn is_empty(&self) -> bool {
        self.fields.is_empty() && self.parts.is_empty() && self.locals.is_empty()
    }
}

impl Named<'_> {
    /// What a local field starts as.
    pub fn initial(&self) -> TokenStream {
        match self.field.default.as_deref() {
            Some(Fallback::Explicit(
                text @ syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(_), .. }),
            )) => quote!(::std::convert::Into::into(#text)),
            Some(Fallback::Explicit(value)) => value.to_token_stream(),
            _ => quote_spanned!(self.field.ty.span()=> ::std::default::Default::default()),
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = &LitStr> {
        std::iter::once(&self.key).chain(&self.field.alias)
    }

    fn validate(&self) -> darling::Result<()> {
        let is_id = self.field.id.is_present();
        if let Some(key) = self
            .keys()
            .find(|key| key.value().starts_with('$') && !(is_id && key.value() == "$modelId"))
        {
            return Err(error_at(
                key.span(),
                "keys that begin with `$` are reserved, except `$modelId` for an id",
            ));
        }
        match (&self.field.default, &self.field.convert) {
            (Some(default), _) if is_id => Err(error_at(
                default.span(),
                "an id cannot have a default: a missing one is generated",
            )),
            (_, Some(convert)) if is_id => {
                Err(error_at(convert.span(), "an id cannot be converted: it never changes"))
            }
            _ => Ok(()),
        }
    }

    fn describe(&self, index: usize) -> TokenStream {
        let Self { key, field, .. } = self;
        let Field { ty, alias, .. } = field;
        let fallback = match field.default.as_deref() {
            None => quote!(::pleach::__private::Fallback::none()),
            Some(Fallback::OfType) => quote!(::pleach::__private::Fallback::of_type::<#ty>()),
            Some(Fallback::Explicit(value)) => {
                quote!(::pleach::__private::Fallback::explicit(|| ::pleach::__private::encode_default::<#ty>(#value)))
            }
        };
        let check = check(
            field.check.as_ref(),
            &quote!(<#ty as ::pleach::Model>::__view(::pleach::__private::field::<Self>(__node, #index))),
        );
        let convert = optional(field.convert.as_ref().map(
            |convert| quote!(|__data| ::pleach::__private::convert::<_, #ty>(__data, #convert)),
        ));
        let is_id = if field.id.is_present() {
            quote!(::pleach::__private::can_be_id::<#ty>())
        } else {
            quote!(false)
        };
        let drop_dangling = if field.drop_dangling.is_present() {
            quote!(::pleach::__private::can_drop::<#ty>())
        } else {
            quote!(false)
        };
        let meta = field
            .meta
            .iter()
            .flat_map(|meta| &meta.0)
            .map(|(name, value)| quote!((#name, ::pleach::json!(#value))));
        let map_form = match field.map.as_deref() {
            None | Some(MapForm::Object) => quote!(::pleach::__private::MapForm::Object),
            Some(MapForm::Entries) => {
                quote_spanned!(ty.span()=> ::pleach::__private::as_entries::<#ty>())
            }
            Some(MapForm::ById) => quote_spanned!(ty.span()=> ::pleach::__private::by_id::<#ty>()),
        };
        let marks = field.marks.iter().flat_map(|marks| &marks.0).map(|(name, expand)| {
            let expand = format_ident!("{expand:?}");
            quote!((#name, ::pleach::__private::Expand::#expand))
        });
        quote! {
            ::pleach::__private::Field {
                key: #key,
                aliases: &[#(#alias),*],
                shape: ::pleach::__private::Link::to::<#ty>(),
                is_id: #is_id,
                fallback: #fallback,
                check: #check,
                convert: #convert,
                drop_dangling: #drop_dangling,
                marks: &[#(#marks),*],
                meta: || ::std::vec![#(#meta),*],
                map_form: #map_form,
            }
        }
    }
}

/// A user's check of `subject`, which is an expression over `__node`.
pub fn check(function: Option<&Path>, subject: &TokenStream) -> TokenStream {
    optional(function.map(|function| {
        let name = function.segments.last().map(|segment| segment.ident.to_string());
        let verdict = quote_spanned!(function.span()=> ::pleach::__private::Verdict::into_result(#function(&__subject), #name));
        let node = format_ident!("__node");
        let binding = format_ident!("__subject", span = function.span());
        quote!(|#node| { let #binding = #subject; #verdict })
    }))
}

/// A check of a whole model.
pub fn model_check(function: Option<&Path>) -> TokenStream {
    check(function, &quote!(<Self as ::pleach::Model>::__view(::pleach::__private::held(__node))))
}

pub fn optional(value: Option<impl ToTokens>) -> TokenStream {
    match value {
        Some(value) => quote!(::std::option::Option::Some(#value)),
        None => quote!(::std::option::Option::None),
    }
}
